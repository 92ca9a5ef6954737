"""Linux gives a time only once it has been synchronised."""

import time

from flexmeter_gateway.ports.linux import clock


def test_the_time_counts_from_the_first_synchronisation_on(monkeypatch):
    linux = clock.LinuxClock()
    for synchronised, known in ((False, False), (True, True), (False, True)):
        monkeypatch.setattr(clock, "is_synchronised", lambda answer=synchronised: answer)
        assert (linux.wall_s() is not None) == known
    assert abs(clock.LinuxClock(trusted=True).wall_s() - time.time()) < 60


def test_timesyncd_or_the_kernel_is_asked(monkeypatch, tmp_path):
    monkeypatch.setattr(clock, "_TIMESYNCD_FLAG", tmp_path / "flag")
    for kernel_state, expected in ((0, True), (5, False), (-1, False)):
        libc = type("Libc", (), {"adjtimex": staticmethod(lambda _, state=kernel_state: state)})
        monkeypatch.setattr("ctypes.CDLL", lambda _, libc=libc: libc)
        assert clock.is_synchronised() == expected
    (tmp_path / "flag").touch()
    assert clock.is_synchronised()

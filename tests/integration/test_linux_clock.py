"""Linux gives a time only once it has been synchronised."""

import ctypes
import time
from types import SimpleNamespace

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


def test_chrony_without_rtcsync_counts_as_timedatectl_counts_it(monkeypatch, tmp_path):
    monkeypatch.setattr(clock, "_TIMESYNCD_FLAG", tmp_path / "flag")
    for state, bound_us, expected in ((5, 2500, True), (5, 16_000_000, False), (-1, 0, False)):

        def adjtimex(pointer, state=state, bound_us=bound_us):
            longs = ctypes.cast(pointer, ctypes.POINTER(ctypes.c_long))
            assert longs[0] == 0  # no mode, so nothing is set
            longs[3] = bound_us
            return state

        libc = SimpleNamespace(adjtimex=adjtimex)
        monkeypatch.setattr("ctypes.CDLL", lambda _, libc=libc: libc)
        assert clock.is_synchronised() == expected

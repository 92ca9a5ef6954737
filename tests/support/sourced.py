"""The fake rig with the configuration's own devices, on streams that a test chooses."""

from flexmeter_gateway.loop import Gateway
from flexmeter_gateway.store.disk import Disk
from support.fakes import FakeClock, Rig


class WakefulClock(FakeClock):
    """It ends a sleep after a second, as the real ones do."""

    def sleep_ms(self, duration_ms):
        self.ms += min(duration_ms, 1000)


class SourcedRig(Rig):
    """`stream_for(rig, bus)` gives each bus's stream. They are kept in `streams`."""

    def __init__(self, stream_for, clock=WakefulClock, **settings):
        self._stream_for, self._clock_kind = stream_for, clock
        super().__init__(**settings)

    def boot(self, time_s):
        self.clock, self.streams = self._clock_kind(time_s), []
        self.gateway = Gateway(self.config, self, Disk(self.folder))

    def open_stream(self, bus):
        self.streams.append(self._stream_for(self, bus))
        return self.streams[-1]

    def run_for(self, seconds):
        self.run_until(self.clock.time_s + seconds - 1)
        assert not self.gateway.faults["last"], self.gateway.faults

    def device(self, name):
        return self.gateway.device_health()[name]

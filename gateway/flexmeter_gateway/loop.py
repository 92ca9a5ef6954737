"""The gateway's one loop.

Invariants:
- Polling and control run whenever they are due, also from inside a long calculation or a wait for
  the network, by way of `breathe`. They write neither to the link, the outbox nor the event
  book, so they are safe to run there.
- An error in one part is counted and reported, and the other parts go on.
"""

from flexmeter_gateway.control import open_control
from flexmeter_gateway.devices import open_devices
from flexmeter_gateway.reporter import Reporter
from flexmeter_gateway.sampler import Sampler
from flexmeter_gateway.store.changes import ChangeLog
from flexmeter_gateway.store.events import OBSERVE, OPT_OUT, EventBook
from flexmeter_gateway.store.intervals import IntervalStore
from flexmeter_gateway.store.outbox import Outbox
from flexmeter_gateway.uplink import Uplink

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from flexmeter.checks import Json
    from flexmeter_gateway.interfaces import Port
    from flexmeter_gateway.store.disk import Disk


class Gateway:
    def __init__(self, config: "Json", port: "Port", disk: "Disk") -> None:
        self.config = config
        self.port = port
        self.disk = disk
        self.faults: Json = {"last": None}
        self.stopping = False
        self._started_ms = port.clock.uptime_ms()
        self._polling = False
        self._healthy = False
        self._link_error: str | None = None

        disk.feed = port.feed
        changes = ChangeLog(disk, config["change_log_kib"])
        disk.shed = changes.shed
        devices = open_devices(config, port)
        self.control = open_control(config, devices, disk)
        # Before the store is opened: whatever is wrong with that, the house gets its heating back.
        self._guard("control", lambda: self.control.step(None, self._started_ms, None, {}))
        self.intervals = IntervalStore(disk, config["history_days"])
        self.book = EventBook(disk, self.breathe)
        self.outbox = Outbox(disk)
        self.sampler = Sampler(config, port.clock, devices, changes, self.intervals)
        self.uplink = Uplink(self, port.open_link(config, self.breathe))
        self._reporter = Reporter(self)
        # What a pass does after polling, by the name under which its faults are counted.
        self.tasks: list[tuple[str, Callable[[], None]]] = [
            ("port", self._serve_port),
            ("receive", self.uplink.receive),
            ("report", self._report),
            ("outbox", self.uplink.send_reports),
            ("health", self.uplink.send_health),
        ]

    def run(self) -> None:
        """Runs until `stopping` is set."""
        try:
            while not self.stopping:
                self.step()
        finally:
            self.stop()

    def step(self) -> None:
        """One pass, which ends by sleeping towards the next poll."""
        for name, task in self.tasks:
            self.breathe()
            self._guard(name, task)
        clock = self.port.clock
        clock.sleep_ms(max(0, self.sampler.due_ms - clock.uptime_ms()))

    def stop(self) -> None:
        self.stopping = True
        self._polling = True  # for good: a poll could ask the pump again
        self._guard("control", self.control.stop)
        self._guard("poll", self.sampler.close)
        self._guard("health", self.uplink.close)

    def breathe(self) -> None:
        """Feeds the watchdog, and polls if a poll is due."""
        self.port.feed()
        if not self._polling and self.port.clock.uptime_ms() >= self.sampler.due_ms:
            self._polling = True
            try:
                self._guard("poll", self._poll)
                self._guard("control", self._steer)
            finally:
                self._polling = False

    def uptime_s(self) -> int:
        return (self.port.clock.uptime_ms() - self._started_ms) // 1000

    def stored_until_s(self) -> int:
        if self.sampler.recorder:
            return self.sampler.recorder.stored_until_s
        return ([(0, 0)] + self.intervals.extents())[-1][1]

    def device_health(self) -> "dict[str, Json]":
        uptime_ms = self.port.clock.uptime_ms()
        return {device.name: device.health(uptime_ms) for device in self.sampler.devices}

    def condition(self) -> object:
        """Changes when health is worth sending early."""
        devices = [(d["ok"], d.get("counter_mismatch")) for d in self.device_health().values()]
        counts = dict(self.faults), dict(self.uplink.dropped)
        return self.sampler.timekeeper.state, devices, counts, dict(self.control.health())

    def _poll(self) -> None:
        self._healthy = False
        self.sampler.poll()
        self._healthy = self.sampler.now_s is not None and self.sampler.all_answered

    def _steer(self) -> None:
        now_s, event = self.sampler.now_s, None
        if now_s is not None:
            event = self.book.current_or_next(now_s)
            if event and (event.start > now_s or event.flags & (OBSERVE | OPT_OUT)):
                event = None
        self.control.step(now_s, self.port.clock.uptime_ms(), event, self.sampler.pump_readings)

    def _serve_port(self) -> None:
        error = self.uplink.link.error
        if error != self._link_error:
            self._link_error = error
            self.port.log("broker: " + (error or "connected"))
        now_s = self.sampler.now_s
        if now_s is not None and self.port.opt_out_requested():
            booking = self.book.current_or_next(now_s)
            self.port.log("opt-out: " + (booking.id if booking else "no event is due"))
            if booking:
                self.book.mark(booking, OPT_OUT)
                self.uplink.send_receipt(booking.id, booking.rev)
        self.port.service(self._healthy, self.uplink.online)

    def _report(self) -> None:
        if self.sampler.is_up_to_date:
            self._reporter.step(self.stored_until_s())
            self.uplink.share_intervals(self.stored_until_s())

    def _guard(self, name: str, task: "Callable[[], None]") -> None:
        try:
            task()
        except Exception as error:
            text = ("%s: %s: %s" % (name, type(error).__name__, error))[:160]
            if text != self.faults["last"]:
                self.port.log(text)
            self.faults[name] = self.faults.get(name, 0) + 1
            self.faults["last"] = text

"""The gateway's one loop.

Invariants:
- Polling and control run only from the loop's top, between two tasks.
- A task returns within a second or two. Longer work goes in steps, one each time round.
- A part is handed what it uses, and none of them knows the `Gateway`.
- An error in one part is counted and reported, and the other parts go on.
- Control takes its step after every poll, whatever else raises.
"""

from flexmeter_gateway.control import open_control
from flexmeter_gateway.devices import open_devices
from flexmeter_gateway.health import Health
from flexmeter_gateway.journal import Journal
from flexmeter_gateway.recorder import FLUSH_S
from flexmeter_gateway.reporter import Reporter
from flexmeter_gateway.sampler import Sampler
from flexmeter_gateway.store.changes import ChangeLog
from flexmeter_gateway.store.events import OBSERVE, OPT_OUT, EventBook
from flexmeter_gateway.store.intervals import IntervalStore
from flexmeter_gateway.store.outbox import Outbox
from flexmeter_gateway.uplink import Uplink
from flexmeter_gateway.wording import in_words, with_place

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from flexmeter.checks import Json
    from flexmeter_gateway.interfaces import Port
    from flexmeter_gateway.store.disk import Disk
    from flexmeter_gateway.store.events import Booking


class Gateway:
    def __init__(self, config: "Json", port: "Port", disk: "Disk") -> None:
        self.config = config
        self.port = port
        self.disk = disk
        self.faults: Json = {"last": None}
        self.stopping = False
        self._stopped = False
        self._healthy = False
        self._has_more = False  # a task has another step to take
        self._link_error: str | None = None
        self._event: Booking | None = None  # that control follows

        disk.feed, disk.uptime_ms = port.feed, port.clock.uptime_ms
        changes = ChangeLog(disk, config["change_log_kib"])
        disk.shed = changes.shed
        devices = open_devices(config, port)
        buses = [getattr(device, "bus", None) for device in devices]
        self._shared = [bus.stream for bus in buses if bus and bus.is_shared]
        control = self.control = open_control(config, devices, disk)
        # Before the store is opened: whatever is wrong with that, the house gets its heating back.
        self._guard("control", lambda: control.step(None, port.clock.uptime_ms(), None, {}))
        self._guard("poll", self._hang_up)
        intervals = self.intervals = IntervalStore(disk, config["history_days"])
        book = self.book = control.book = EventBook(disk)
        outbox = self.outbox = Outbox(disk)
        sampler = self.sampler = Sampler(config, port.clock, devices, changes, intervals)
        uplink = self.uplink = Uplink(config, port, sampler, intervals, book, outbox)
        self.health = Health(
            config, port, disk, sampler, intervals, book, outbox, control, uplink, self.faults
        )
        self.reporter = Reporter(
            config, port.clock, sampler, intervals, book, outbox, control, uplink
        )
        self._journal = Journal(sampler, control, self._log)
        # What a pass does after polling, by the name under which its faults are counted.
        self.tasks: list[tuple[str, Callable[[], None]]] = [
            ("port", self._serve_port),
            ("receive", self._receive),
            ("report", self._report),
            ("outbox", uplink.send_reports),
            ("health", self.health.send),
        ]
        listeners = [getattr(device, "listen", None) for device in devices]
        self.tasks += [("poll", listen) for listen in listeners if listen]

    def run(self) -> None:
        """Runs until `stopping` is set."""
        try:
            while not self.stopping:
                self.step()
        finally:
            self.stop()

    def step(self) -> None:
        """One pass: goes round the tasks until all are done, then sleeps towards the next poll."""
        self._has_more = True
        while self._has_more:
            self._has_more = False
            due_ms = self.sampler.due_ms
            for name, task in self.tasks:
                # One poll each time round, or slow devices would leave the link no time.
                (self.breathe if self.sampler.due_ms == due_ms else self.port.feed)()
                self._guard(name, task)
            if self.stopping:
                return
        clock = self.port.clock
        clock.sleep_ms(max(0, self.sampler.due_ms - clock.uptime_ms()))

    def stop(self) -> None:
        self.stopping = self._stopped = True  # a later poll could ask the pump again
        self._guard("control", self.control.stop)
        self._guard("poll", self._hang_up)
        self._guard("poll", self.sampler.close)
        self._guard("log", self._write_journal)
        self._guard("health", self.health.send)  # that the pump is restored, or is not
        self._guard("health", self.uplink.close)

    def breathe(self) -> None:
        """The loop's top: feeds the watchdog, and polls and steers if a poll is due."""
        self.port.feed()
        if not self._stopped and self.port.clock.uptime_ms() >= self.sampler.due_ms:
            self._guard("poll", self._poll)
            self._guard("control", self._steer)
            self._guard("poll", self._hang_up)
            self._guard("log", self._write_journal)

    def uptime_s(self) -> int:
        return self.health.uptime_s()

    def stored_until_s(self) -> int:
        return self.sampler.stored_until_s()

    def device_health(self) -> "dict[str, Json]":
        return self.sampler.device_health()

    def condition(self) -> object:
        return self.health.condition()

    def _poll(self) -> None:
        self._healthy = False
        self.sampler.poll()
        self._healthy = self.sampler.now_s is not None and self.sampler.all_answered

    def _steer(self) -> None:
        sampler, is_read = self.sampler, False
        try:
            self._event = self._event_to_follow()
            is_read = True
        finally:
            uptime_ms = self.port.clock.uptime_ms()
            self.control.step(sampler.now_s, uptime_ms, self._event, sampler.pump_readings)
            if not is_read:  # the event may have been cancelled or declined
                self._event = None
                self.control.stop("storage_failed")

    def _hang_up(self) -> None:
        for stream in self._shared:
            stream.close()

    def _event_to_follow(self) -> "Booking | None":
        sampler = self.sampler
        sampler.flush_s = FLUSH_S
        booking = None if sampler.now_s is None else self.book.current_or_next(sampler.now_s)
        if booking is None or booking.start > (sampler.now_s or 0):
            return None
        # What a crash loses of the log is not observed, so keep that to a twentieth of the event.
        sampler.flush_s = min(FLUSH_S, (booking.end - booking.start) // 20)
        return None if booking.flags & (OBSERVE | OPT_OUT) else booking

    def _write_journal(self) -> None:
        if self.control.news and self.sampler.recorder:
            self.sampler.recorder.expect_change()
        self._journal.write(self.port.clock.uptime_ms())

    def _log(self, text: str) -> None:
        try:
            self.port.log(text)
        except OSError:
            pass  # the log may be on the disk that has failed

    def _serve_port(self) -> None:
        error = self.uplink.link.error
        if error != self._link_error:
            self._link_error = error
            self._log("broker: " + (error or "connected"))
        self.port.service(self._healthy, self.uplink.online)
        if self.sampler.now_s is None:
            return
        # Read first: the household's wish is given only once, and a failed read must not lose it.
        booking = self.book.current_or_next(self.sampler.now_s)
        if self.port.opt_out_requested():
            self._log("opt-out: " + (booking.id if booking else "no event is due"))
            if booking:
                self.book.mark(booking, OPT_OUT)
                self.uplink.send_receipt(booking.id, booking.rev)

    def _receive(self) -> None:
        self._has_more |= self.uplink.receive()

    def _report(self) -> None:
        if self.sampler.is_up_to_date:
            self._has_more |= self.reporter.step(self.stored_until_s())
            self.uplink.share_intervals(self.stored_until_s())

    def _guard(self, name: str, task: "Callable[[], None]") -> None:
        try:
            task()
        except Exception as error:
            text = ("%s: %s" % (name, in_words(error)))[:160]
            if text != self.faults["last"]:
                self._log(with_place(text, error))
            self.faults[name] = self.faults.get(name, 0) + 1
            self.faults["last"] = text

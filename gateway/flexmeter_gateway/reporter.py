"""Computes each event's reports when they fall due, and puts them in the outbox."""

from flexmeter.assess import assess
from flexmeter.baselines import make_method
from flexmeter.calendar import Calendar, Holidays
from flexmeter.events import Event
from flexmeter.home import Home
from flexmeter.messages import FINAL, PROVISIONAL, encode, event_fields
from flexmeter.report import settlement_fields, total_fields, whole_watts
from flexmeter.settings import Settings
from flexmeter.zone import RuleZone
from flexmeter_gateway.store.events import OBSERVE, OPT_OUT, PROVISIONAL_MADE
from flexmeter_gateway.store.intervals import StoredHistory

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flexmeter.assess import Figures
    from flexmeter.checks import Json
    from flexmeter_gateway.loop import Gateway
    from flexmeter_gateway.store.events import Booking


class Reporter:
    def __init__(self, gateway: "Gateway") -> None:
        self._gateway = gateway
        config = gateway.config
        self._calendar = Calendar(RuleZone(config["timezone"]), Holidays(config["holidays"]))
        self._history = StoredHistory(gateway.intervals, config["channel"], gateway.breathe)
        settings = Settings({k: v for k, v in config["baseline"].items() if k != "also"})
        self._method = make_method(settings)
        self._others = [make_method(settings.beside(name)) for name in config["baseline"]["also"]]
        self._until_s = 0
        self._changes = 0
        self._seen_until_s = 0  # events that start before this have had their look

    def step(self, until_s: int) -> None:
        """Looks at each started event once per stored interval, so a failure blocks no other."""
        gateway, book = self._gateway, self._gateway.book
        if until_s != self._until_s or book.changes != self._changes:
            self._until_s, self._changes, self._seen_until_s = until_s, book.changes, 0
        if self._seen_until_s >= until_s:
            return
        booking = self._next_due()
        self._seen_until_s = booking.start + 1 if booking else until_s
        if booking is None:
            return
        # One a pass, so that the link is served in between.
        if booking.end > until_s:
            self._send_progress(booking)
        elif gateway.outbox.is_full:
            # A report can be computed at any later time, but control forgets what it did.
            book.mark(booking, 0, gateway.control.outcome(booking))
        else:
            self._report(Home(self._history, self._calendar, book.spans()), booking)

    def _next_due(self) -> "Booking | None":
        is_full = self._gateway.outbox.is_full
        for booking in self._gateway.book.open:
            if booking.start >= self._until_s:
                break
            if booking.start >= self._seen_until_s and not (is_full and booking.outcome):
                return booking
        return None

    def _send_progress(self, booking: "Booking") -> None:
        if self._gateway.uplink.online:
            home = Home(self._history, self._calendar, self._gateway.book.spans())
            so_far = Event(booking.id, booking.start, self._until_s, booking.direction)
            figures = assess(home, self._method, so_far, self._until_s, with_range=False)
            message = {"event": booking.id, "rev": booking.rev, "actual_w": figures.actual_w}
            self._gateway.uplink.send(
                "progress", dict(message, baseline_w=whole_watts(figures.baseline_w))
            )

    def _report(self, home: Home, booking: "Booking") -> None:
        book, outbox = self._gateway.book, self._gateway.outbox
        final_key = (booking.id, booking.rev, FINAL)
        # A power cut may have come between storing a report and noting that it was stored.
        if outbox.last_key != final_key:
            if not booking.flags & PROVISIONAL_MADE:
                if outbox.last_key != (booking.id, booking.rev, PROVISIONAL):
                    self._store(home, booking, PROVISIONAL)
                book.mark(booking, PROVISIONAL_MADE)
            figures = assess(home, self._method, booking, self._until_s, with_range=False)
            if figures.rebound_status == "open":
                return
            self._store(home, booking, FINAL)
        book.finish(booking)

    def _store(self, home: Home, booking: "Booking", stage: str) -> None:
        gateway = self._gateway
        others = {}
        for method in self._others:
            home.cache.clear()  # a board has no room for two methods' work
            others[method.settings.name] = total_fields(
                assess(home, method, booking, self._until_s)
            )
        home.cache.clear()
        figures = assess(home, self._method, booking, self._until_s)
        report = settlement_fields(figures, self._method.settings)
        report.update(event_fields(booking, booking.rev))
        report["home"] = gateway.config["home"]
        report["stage"] = stage
        report["received"] = booking.received
        report["channel"] = gateway.config["channel"]
        report["others"] = others
        report["quality"] = self._quality(booking, figures)
        report["control"] = dict(booking.outcome or gateway.control.outcome(booking))
        if booking.flags & (OBSERVE | OPT_OUT):
            report["control"]["reason"] = "opted_out" if booking.flags & OPT_OUT else "observed"
        gateway.outbox.put((booking.id, booking.rev, stage), encode(report))
        gateway.uplink.report_added()

    def _quality(self, booking: "Booking", figures: "Figures") -> "Json":
        gateway = self._gateway
        flags = ["implausible_factor"] if figures.adjustment.implausible else []
        if None in gateway.intervals.outdoor_cc(booking.start, booking.slots):
            flags.append("temperature_stale")
        if any(each.get("counter_mismatch") for each in gateway.device_health().values()):
            flags.append("counter_mismatch")
        if gateway.book.past_is_damaged:
            flags.append("events_damaged")
        channel = gateway.config["channel"]
        coverage = gateway.intervals.coverage_pct(channel, booking.start, booking.slots)
        return {"coverage_pct": coverage, "flags": flags}

"""Computes each event's reports, and puts them in the outbox.

Invariants:
- All that rests on the time before an event is worked out once, when the event begins.
- That work can be thrown away at any time, and is as soon as the events before now change.
  A later event changes none of it: its pre-heating begins after that of the one before it.
- Nothing is stored from a calculation during which an event changed.
"""

from flexmeter.assess import Assessment
from flexmeter.baselines import make_method
from flexmeter.calendar import Calendar, Holidays
from flexmeter.events import DECREASE
from flexmeter.home import Home
from flexmeter.messages import FINAL, PROVISIONAL, encode, event_fields
from flexmeter.ranges import ROOMY
from flexmeter.report import progress_fields, settlement_fields, total_fields
from flexmeter.settings import Settings
from flexmeter.steps import Work
from flexmeter.units import DAY_SLOTS
from flexmeter.zone import RuleZone
from flexmeter_gateway.store.events import OBSERVE, OPT_OUT, PROVISIONAL_MADE
from flexmeter_gateway.store.gaps import observed_pct
from flexmeter_gateway.store.intervals import IMPORTED_FILE, StoredHistory
from flexmeter_gateway.store.records import payload_at
from flexmeter_gateway.timekeeper import WILD_PROBATION_S
from flexmeter_gateway.uplink import TURN_MS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flexmeter.assess import Figures
    from flexmeter.checks import Json
    from flexmeter.steps import Steps
    from flexmeter_gateway.interfaces import Clock, Control
    from flexmeter_gateway.sampler import Sampler
    from flexmeter_gateway.store.events import Booking, EventBook
    from flexmeter_gateway.store.intervals import IntervalStore
    from flexmeter_gateway.store.outbox import Outbox
    from flexmeter_gateway.uplink import Uplink

_MIN_OBSERVED_PCT = 90
_REACH_S = 180 * 86400  # no baseline looks further back
_ANSWER_WAIT_S = 300  # for the aggregator's time


class Reporter:
    def __init__(
        self,
        config: "Json",
        clock: "Clock",
        sampler: "Sampler",
        intervals: "IntervalStore",
        book: "EventBook",
        outbox: "Outbox",
        control: "Control",
        uplink: "Uplink",
    ) -> None:
        self._config, self._clock, self._sampler = config, clock, sampler
        self._intervals, self._book, self._outbox = intervals, book, outbox
        self._control, self._uplink = control, uplink
        self._calendar = Calendar(RuleZone(config["timezone"]), Holidays(config["holidays"]))
        settings = Settings({k: v for k, v in config["baseline"].items() if k != "also"})
        self._methods = [make_method(settings)]  # the settlement method, then the others
        self._methods += [make_method(settings.beside(name)) for name in config["baseline"]["also"]]
        self._until_s = self._changes = 0
        self._next_start_s = 0  # events that start before this have had their look
        self._work: Work | None = None
        self._home: Home | None = None
        self._assessments: dict[tuple[str, int], list[Assessment]] = {}  # by event and revision
        uplink.handlers["forecast"] = self._on_forecast

    @property
    def is_calculating(self) -> bool:
        return self._work is not None

    def make_room(self) -> None:
        """Throws away all that it keeps. What was under way is begun again."""
        if self._work:
            self._next_start_s = 0
        self._work, self._home, self._assessments = None, None, {}

    def step(self, until_s: int) -> bool:
        """Takes a turn, and says whether it wants another.

        Each started event gets one look for each stored interval, so a failure blocks no other.
        """
        work, self._work = self._work or self._next_look(until_s), None
        if work is None:
            return False
        turn_ends_ms = self._clock.uptime_ms() + TURN_MS
        while work.step():
            if self._clock.uptime_ms() >= turn_ends_ms:
                self._work = work
                break
        return True

    def _on_forecast(self, payload: bytes) -> None:
        """A board has no room for it beside an event's work. The aggregator asks again."""
        sampler = self._sampler
        if self._work or (self._home and not ROOMY) or not sampler.is_up_to_date:
            return
        from flexmeter_gateway.offers import Weather, answering, question

        until_s = sampler.stored_until_s()
        message = question(payload, until_s)
        if message["start"] < until_s:
            return
        method = self._methods[0]
        for each in self._methods:
            method = each if each.settings.method == "thermal" else method
        history = Weather(self._intervals, self._config["channel"], message, until_s)
        steps = answering(
            message, until_s, history, self._calendar, self._book, method, self._offer
        )
        self._work = Work(steps)

    def _offer(self, offer: "Json") -> None:
        offer["block_s"] = self._control.time_left(offer["start"])
        self._uplink.send("offer", offer)

    def _next_look(self, until_s: int) -> Work | None:
        if until_s < self._until_s:
            self._home = None  # the clock has gone back, so gaps in the past may yet be filled
        if until_s != self._until_s or self._book.changes != self._changes:
            self._until_s, self._changes, self._next_start_s = until_s, self._book.changes, 0
        if self._next_start_s > until_s:
            return None
        from_s, self._next_start_s = self._next_start_s, until_s + 1
        still_open = {}
        for booking in self._book.open:
            key = booking.id, booking.rev
            if booking.start > until_s:
                break
            if booking.start >= from_s and not (self._outbox.is_full and booking.outcome):
                self._next_start_s = booking.start + 1
                return Work(self._looking_at(booking))
            if key in self._assessments:
                still_open[key] = self._assessments[key]
        self._assessments = still_open
        if not still_open:
            self._home = None
        return None

    def _looking_at(self, booking: "Booking") -> "Steps[None]":
        is_over = booking.end <= self._until_s
        if is_over and self._may_be_skipped(booking):
            return
        if is_over and self._outbox.is_full:
            # A report can be computed at any later time, but control forgets what it did.
            self._book.mark(booking, 0, self._control.outcome(booking))
            return
        spans = yield self._book.reading_spans()
        if not (self._home and self._home.events.agrees_with(spans, self._until_s)):
            history = StoredHistory(self._intervals, self._config["channel"])
            self._home, self._assessments = Home(history, self._calendar, spans), {}
        self._home.events = spans
        key = booking.id, booking.rev
        if key not in self._assessments:
            self._assessments[key] = [Assessment(self._home, m, booking) for m in self._methods]
        yield (self._reporting if is_over else self._following)(booking, self._assessments[key])

    def _may_be_skipped(self, booking: "Booking") -> bool:
        """Whether the event may be over only by a clock that has leapt past it.

        It then waits for the aggregator's time: briefly, or long if nothing of it was measured.
        """
        keeper = self._sampler.timekeeper
        is_in_doubt = not keeper.is_witnessed and self._until_s < keeper.since_s + WILD_PROBATION_S
        was_leapt = max(booking.end, (booking.received or 0) + 1) <= keeper.since_s
        if not (is_in_doubt and was_leapt):
            return False
        if keeper.has_leapt and (self._sampler.now_s or 0) < keeper.since_s + _ANSWER_WAIT_S:
            return True
        return not any(self._intervals.covered_s(self._config["channel"], booking.start, DAY_SLOTS))

    def _following(self, booking: "Booking", assessments: list[Assessment]) -> "Steps[None]":
        for assessment in assessments:
            yield assessment.preparing()
        yield assessments[0].explaining()
        if self._uplink.online and booking.start < self._until_s:
            self._tell("progress", booking, (yield assessments[0].so_far(self._until_s)))

    def _tell(self, kind: str, booking: "Booking", figures: "Figures") -> None:
        fields = progress_fields(figures, self._methods[0].settings)
        self._uplink.send(kind, dict(fields, event=booking.id, rev=booking.rev))

    def _reporting(self, booking: "Booking", assessments: list[Assessment]) -> "Steps[None]":
        book, outbox, key = self._book, self._outbox, (booking.id, booking.rev)
        # A power cut may have come between storing a report and noting that it was stored.
        if outbox.last_key != key + (FINAL,):
            figures = yield assessments[0].assessing(self._until_s)
            is_final = figures.rebound_status != "open"
            if booking.flags & PROVISIONAL_MADE and not is_final:
                if figures.open_w[1] and booking.direction == DECREASE:
                    self._tell("rebound", booking, figures)
                return
            basis = yield assessments[0].explaining(figures)
            others = {}
            for assessment in assessments[1:]:
                name = assessment.method.settings.name
                others[name] = total_fields((yield assessment.assessing(self._until_s)))
            if book.changes != self._changes:
                return
            booking = book.find(booking.id) or booking  # the household may have opted out
            if not booking.flags & PROVISIONAL_MADE:
                if outbox.last_key != key + (PROVISIONAL,):
                    self._store(booking, PROVISIONAL, figures, basis, others)
                book.mark(booking, PROVISIONAL_MADE)
            if not is_final:
                return
            self._store(booking, FINAL, figures, basis, others)
        elif book.changes != self._changes:
            return
        book.finish(booking)
        del self._assessments[key]

    def _store(
        self, booking: "Booking", stage: str, figures: "Figures", basis: "Json", others: "Json"
    ) -> None:
        """One thing after another, since this is the peak of a board's heap."""
        control = dict(booking.outcome or self._control.outcome(booking))
        parts = {"others": others, "quality": self._quality(booking, figures), "control": control}
        payload = self._encoded(booking, stage, figures, basis, parts)
        self._outbox.put((booking.id, booking.rev, stage), payload)
        self._uplink.report_added()

    def _encoded(
        self, booking: "Booking", stage: str, figures: "Figures", basis: "Json", parts: "Json"
    ) -> bytes:
        report = settlement_fields(figures, self._methods[0].settings, basis)
        report.update(event_fields(booking, booking.rev))
        report["home"] = self._config["home"]
        report["stage"] = stage
        report["received"] = booking.received
        report["channel"] = self._config["channel"]
        report.update(parts)
        if booking.flags & (OBSERVE | OPT_OUT):
            report["control"]["reason"] = "opted_out" if booking.flags & OPT_OUT else "observed"
        return encode(report)

    def _quality(self, booking: "Booking", figures: "Figures") -> "Json":
        flags = ["implausible_factor"] if figures.adjustment.implausible else []
        outdoor_cc = self._intervals.outdoor_cc(booking.start, booking.slots)
        if None in outdoor_cc and self._sampler.has_sensor:
            flags.append("temperature_stale")
        if any(each.get("counter_mismatch") for each in self._sampler.device_health().values()):
            flags.append("counter_mismatch")
        if self._book.past_is_damaged:
            flags.append("events_damaged")
        imported_until_s = int(payload_at(self._intervals.disk, IMPORTED_FILE, 0) or 0)
        if booking.start - imported_until_s < _REACH_S:
            flags.append("imported")
        channel = self._config["channel"]
        coverage = self._intervals.coverage_pct(channel, booking.start, booking.slots)
        covered_s = self._intervals.covered_s(channel, booking.start, booking.slots)
        observed = observed_pct(self._intervals.disk, booking.start, covered_s)
        if observed < _MIN_OBSERVED_PCT:
            flags.append("unobserved")
        return {"coverage_pct": coverage, "observed_pct": observed, "flags": flags}

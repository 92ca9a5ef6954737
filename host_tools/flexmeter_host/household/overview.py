"""The first screen of a household's page: coming events, results and statements, in short."""

from dataclasses import dataclass
from decimal import Decimal
from typing import Literal

from flexmeter.events import DECREASE
from flexmeter_host.aggregator.database import Database
from flexmeter_host.household import agenda
from flexmeter_host.household.agenda import Entry
from flexmeter_host.household.links import Household
from flexmeter_host.output.language import Language
from flexmeter_host.settlement import closed, dues
from flexmeter_host.settlement.records import Period, Statement

MAX_COMING = 60


@dataclass(frozen=True)
class Note:
    text: str
    tone: Literal["plain", "info", "good", "warn"] = "plain"


@dataclass(frozen=True, kw_only=True)
class Card:
    title: str
    notes: list[Note]
    path: str
    opens: bool = False
    """Whether `path` has a page."""
    sit_out: str | None = None
    """What sitting the event out would mean, where the household can."""


@dataclass(frozen=True, kw_only=True)
class Overview:
    about: str
    coming: list[Card]
    results: list[Card]
    older: str | None
    """Says how many results are left out."""
    statements: list[Card]
    calendar: str


def of_home(
    db: Database, household: Household, words: Language, results: int, calendar: str
) -> Overview:
    """With the latest `results` of its results."""
    entries, now_s, home = agenda.of_home(db, household), db.now_s(), household.home
    ahead = [entry for entry in entries if entry.end_s > now_s]
    past = [each for each in reversed(entries) if each.end_s <= now_s and _is_worth_telling(each)]
    shown, older = past[:results], len(past[results:])
    periods = {period.id: period for period in closed.find(db)}
    settled = dues.of_home(db, home, [entry.event for entry in shown])
    return Overview(
        about=words.say("home.about", home=home, zone=words.zone),
        coming=[coming(entry, now_s, words) for entry in ahead[:MAX_COMING]],
        results=[_result(entry, settled.get(entry.event), words) for entry in shown],
        older=words.say("home.older", count=older) if older else None,
        statements=[
            _statement(each, periods[each.period], words)
            for each in reversed(closed.of_home(db, home))
            if each.period in periods  # one may have closed between the two reads
        ],
        calendar=calendar,
    )


def coming(entry: Entry, now_s: int, words: Language) -> Card:
    """The last note says where the household stands."""
    is_running = entry.start_s <= now_s and not entry.is_off
    notes = [Note(words.say("coming.running"), "info")] if is_running else []
    sit_out = None
    if entry.part == "participant":
        notes.append(Note(words.say(f"coming.{entry.direction}")))
        warnings = ["unpaid", *["running"] * is_running, *["gateway"] * entry.has_gateway]
        sit_out = " ".join(words.say(f"sit_out.{name}") for name in warnings)
    return Card(
        title=words.span(entry.start_s, entry.end_s),
        notes=notes + standing(entry, words),
        path=f"/events/{entry.handle}",
        sit_out=sit_out,
    )


def standing(entry: Entry, words: Language) -> list[Note]:
    """The home's part in an event to come. Only the gateway's own answer makes it confirmed."""
    part = words.say(f"part.{entry.part}")
    if entry.may_still_act:
        return [Note(f"{part} {words.say('gateway.unconfirmed')}", "warn")]
    if entry.part == "participant":
        return _unheard_change(entry, words) or (
            [Note(words.say("gateway.awaited"), "warn")] * _is_awaited(entry)
        )
    if entry.part != "opted_out" or not entry.has_gateway:
        return [Note(part, "info")]
    if entry.is_confirmed:
        return [Note(f"{part} {words.say('gateway.confirmed')}", "good")]
    return [Note(f"{part} {words.say('gateway.unsent')}", "info")]


def outcome(entry: Entry, words: Language) -> list[Note]:
    """What came of an event that has ended."""
    if entry.part != "participant":
        notes = [Note(words.say(f"ended.{entry.part}"))]
        return notes + [Note(words.say(f"gateway.{key}"), "warn") for key in _unheard(entry)]
    if entry.status is None:
        missing = "ended.no_report" if entry.has_gateway else "ended.no_readings"
        return [*_unheard_change(entry, words), Note(words.say(missing))]
    if entry.status != "ok" or entry.reduction_wh is None:
        return [Note(words.say("ended.no_result", cause=words.named("status", entry.status)))]
    side = "less" if entry.reduction_wh > 0 else "more" if entry.reduction_wh else "same"
    asked = "less" if entry.direction == DECREASE else "more"
    said = words.say(f"ended.asked_{asked}"), words.say(f"ended.{side}", by=abs(entry.reduction_wh))
    return [Note(" ".join(said))] + [Note(words.say("ended.held"), "warn")] * entry.is_withheld


def period_name(period: Period, words: Language) -> str:
    return words.say("statement.days", first=period.first_day, last=period.last_day)


def total(amount: Decimal, currency: str, words: Language) -> Note:
    key = "statement.you_owe" if amount < 0 else "statement.owed"
    return Note(words.say(key, amount=words.money(abs(amount), currency)))


def _is_awaited(entry: Entry) -> bool:
    return entry.has_gateway and entry.was_sent and not entry.is_confirmed


def _unheard_change(entry: Entry, words: Language) -> list[Note]:
    """An event that was moved or ended early goes on as it was until the gateway hears of that."""
    is_unheard = _is_awaited(entry) and entry.rev > 1
    return [Note(words.say("gateway.unheard_change"), "warn")] * is_unheard


def _unheard(entry: Entry) -> list[str]:
    """What there is to say of a gateway that was not to act in an event that has ended."""
    if entry.unasked == "steered":
        return ["heard_late"]
    if entry.may_still_act:
        return ["never_confirmed"]
    return ["confirmed_late"] if entry.unasked else []


def _is_worth_telling(entry: Entry) -> bool:
    """An event that was called off has no result, unless the gateway may not have heard of that."""
    return not entry.is_off or bool(_unheard(entry))


def _result(entry: Entry, due: dues.Due | None, words: Language) -> Card:
    notes = outcome(entry, words)
    if entry.part == "participant":
        notes += _money(due, words)
    return Card(
        title=words.span(entry.start_s, entry.end_s),
        notes=notes,
        path=f"/events/{entry.handle}",
        opens=True,
    )


def _money(due: dues.Due | None, words: Language) -> list[Note]:
    if due is None:
        return [Note(words.say("ended.unsettled"))]
    key = "ended.settled_so_far" if due.is_waiting or due.has_changed else "ended.settled"
    amount = Note(words.say(key, amount=words.money(due.amount, due.currency)))
    return [amount] + [Note(words.say("payment.changed_since"), "info")] * due.has_changed


def _statement(statement: Statement, period: Period, words: Language) -> Card:
    return Card(
        title=period_name(period, words),
        notes=[total(statement.total, period.currency, words)],
        path=f"/statements/{period.id}",
        opens=True,
    )

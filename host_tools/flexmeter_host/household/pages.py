"""One result, and one statement, for the household."""

from dataclasses import dataclass, field

from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.errors import NotFound
from flexmeter_host.aggregator.results import explain
from flexmeter_host.household import overview
from flexmeter_host.household.agenda import Entry
from flexmeter_host.household.links import Household
from flexmeter_host.household.overview import Card, Note
from flexmeter_host.output.document import Rows, Section
from flexmeter_host.output.language import Language
from flexmeter_host.settlement import closed, payment
from flexmeter_host.settlement.records import Line


@dataclass(frozen=True, kw_only=True)
class Page:
    title: str
    notes: list[Note]
    sections: list[Section]
    cards: list[Card] = field(default_factory=list)


def result(db: Database, household: Household, entry: Entry, words: Language) -> Page:
    title, home = words.span(entry.start_s, entry.end_s), household.home
    if entry.end_s > db.now_s():
        return Page(title=title, notes=overview.coming(entry, db.now_s(), words).notes, sections=[])
    sections = [] if entry.is_off else explain.sections(db, entry.event, home, words)
    # The money follows the result, ahead of the longer story of the baseline.
    sections[1:1] = payment.sections(db, entry.event, home, words)
    return Page(title=title, notes=overview.outcome(entry, words), sections=sections)


def statement(db: Database, household: Household, period: str, words: Language) -> Page:
    found = closed.load(db, period, household.home)
    own = next(iter(found.statements), None)
    if own is None:
        raise NotFound(f"home {household.home} has no statement in the period from {period}")
    currency = found.period.currency
    amounts = {
        "events": own.events_amount,
        "corrections": own.corrections_amount,
        "total": own.total,
    }
    rows = [
        [words.say(f"statement.{name}"), words.money(amount, currency)]
        for name, amount in amounts.items()
    ]
    header = words.say("columns.item"), words.say("columns.amount")
    lines = list(found.lines)
    # The statement's own energy has that of netted events too, for which nothing was paid.
    paid_wh = sum(
        line.delivered_wh or 0 for line in lines if line.reason == "paid" and not line.corrects
    )
    counts = words.say("statement.paid", count=own.events, paid=own.paid, energy=paid_wh)
    table = Rows(header, rows, "lr", frozenset({len(rows) - 1}))
    blocks: list[str | Rows] = [counts, table] if own.events else [table]
    return Page(
        title=overview.period_name(found.period, words),
        notes=[overview.total(own.total, currency, words)],
        sections=[Section("statement", words.say("statement.title"), blocks)],
        cards=[_line(line, currency, household, words) for line in lines],
    )


def _line(line: Line, currency: str, household: Household, words: Language) -> Card:
    amount = words.money(line.amount, currency)
    notes = [
        Note(
            words.say("statement.correction" if line.corrects else "statement.line", amount=amount)
        )
    ]
    if line.reason == "paid":
        notes.append(Note(words.say(f"statement.for_{line.direction}", energy=line.delivered_wh)))
    else:
        notes.append(Note(words.named("reason", line.reason)))
    return Card(
        title=words.span(line.start_s, line.end_s),
        notes=notes,
        path=f"/events/{household.handle(line.event)}",
        opens=True,
    )

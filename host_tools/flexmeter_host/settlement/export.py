"""A settlement as CSV or xlsx."""

from collections.abc import Callable, Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

from flexmeter_host.errors import InputError
from flexmeter_host.files import iso_stamp, write_rows, write_xlsx
from flexmeter_host.output.formats import kilo
from flexmeter_host.output.writers import Target
from flexmeter_host.settlement.records import FROM_METER, REASONS, Period, Settlement, Statement
from flexmeter_host.settlement.tally import own_period
from flexmeter_host.settlement.tariffs import Hourly

MAX_XLSX_ROWS = 250_000
Rows = Iterator[tuple[Any, ...]]
"""The header, then the rows."""


def write(settlement: Settlement, target: Target, *tables: str | None) -> None:
    """A workbook gets every table unless some are named. CSV holds one, by default statements."""
    names = [table for table in tables if table]
    if isinstance(target, Path) and target.suffix.lower() == ".xlsx":
        has_prices = settlement.period.tariff["kind"] == Hourly.kind
        names = names or [name for name in TABLES if name != "prices" or has_prices]
        sheets = {name.capitalize(): rows_of(settlement, name) for name in names}
        write_xlsx(target, {title: (next(r), _few(r, target)) for title, r in sheets.items()})
    elif len(names) > 1:
        raise InputError("a CSV file holds one table; name one, or write .xlsx")
    else:
        rows = rows_of(settlement, names[0] if names else "statements")
        write_rows(target, next(rows), rows)


def rows_of(settlement: Settlement, table: str) -> Rows:
    if table not in TABLES:
        raise InputError(f"there is no table {table[:40]!r}; choose from {', '.join(TABLES)}")
    return TABLES[table](settlement)


def summary_rows(periods: list[Period]) -> Rows:
    yield (
        *("period", "last_day", "timezone", "closed", "tariff", "kind", "events", "homes"),
        *("events_amount", "corrections_amount", "total", "currency", "terms"),
    )
    for each in periods:
        closed = "preview" if each.closed_s is None else iso_stamp(each.closed_s)
        yield (
            *(each.id, each.last_day.isoformat(), each.timezone, closed),
            *(each.tariff["name"], each.tariff["kind"]),
            *(sum(not event.corrects for event in each.events), each.homes),
            *(each.events_amount, each.corrections_amount, each.total, each.currency),
            _terms(each.tariff),
        )


def _terms(tariff: dict[str, Any]) -> str:
    """What the summary has no column for."""
    shown = "name", "kind", "currency", "tariff_version"
    given = ((key, value) for key, value in tariff.items() if value is not None)
    return ", ".join(f"{key} {str(value).lower()}" for key, value in given if key not in shown)


def _events(settlement: Settlement) -> Rows:
    yield (
        *("period", "event", "start", "end", "direction", "corrects", "homes", "paid"),
        *("delivered_kwh", "amount", "currency", "reasons", "flags"),
    )
    period = own_period(settlement)
    for each in period.events:
        yield (
            *(period.id, each.event, iso_stamp(each.start_s), iso_stamp(each.end_s)),
            *(each.direction, each.corrects, each.homes, each.paid, kilo(each.delivered_wh)),
            *(each.amount, period.currency, _counted(each.reasons), _counted(each.flags)),
        )


def _statements(settlement: Settlement) -> Rows:
    return statement_rows(settlement.statements, [settlement.period])


def statement_rows(statements: Iterable[Statement], periods: list[Period]) -> Rows:
    currencies = {period.id: period.currency for period in periods}
    has_meters = any(map(_has_meters, periods))
    yield (
        *("period", "home", "events", "paid", "delivered_kwh"),
        *("events_amount", "corrections_amount", "total", "currency"),
        *["source"] * has_meters,
    )
    for each in statements:
        yield (
            *(each.period, each.home, each.events, each.paid, kilo(each.delivered_wh)),
            *(each.events_amount, each.corrections_amount, each.total, currencies[each.period]),
            *[each.source] * has_meters,
        )


def _has_meters(period: Period) -> bool:
    """Only then do its tables have the column `source`."""
    return any(FROM_METER in event.flags for event in period.events)


def _lines(settlement: Settlement) -> Rows:
    has_meters = _has_meters(settlement.period)
    has_preheat = any(event.preheat_wh is not None for event in settlement.period.events)
    yield (
        *("period", "home", "event", "start", "end", "direction", "corrects", "reason"),
        *("baseline_kwh", "actual_kwh", "delivered_kwh", "rebound_kwh"),
        *("credit", "penalty", "waived", "settled_before", "amount", "currency"),
        *("flags", "report", "explanation"),
        *["source"] * has_meters,
        *["preheat_kwh"] * has_preheat,
    )
    period, stamp = settlement.period, cache(iso_stamp)
    for line in settlement.lines:
        energies_wh = line.baseline_wh, line.actual_wh, line.delivered_wh, line.rebound_wh
        yield (
            *(period.id, line.home, line.event, stamp(line.start_s), stamp(line.end_s)),
            *(line.direction, line.corrects, line.reason, *map(kilo, energies_wh)),
            *(line.credit, line.penalty, line.waived, line.settled_before, line.amount),
            *(period.currency, " ".join(line.flags), line.report, REASONS[line.reason]),
            *[line.source] * has_meters,
            *[kilo(line.preheat_wh)] * has_preheat,
        )


def _prices(settlement: Settlement) -> Rows:
    yield "period", "start", "end", "price_per_kwh", "currency"
    period = settlement.period
    for each in settlement.prices:
        yield (
            period.id,
            iso_stamp(each.start_s),
            iso_stamp(each.end_s),
            each.per_kwh,
            period.currency,
        )


TABLES: dict[str, Callable[[Settlement], Rows]] = {
    "summary": lambda settlement: summary_rows([own_period(settlement)]),
    "events": _events,
    "statements": _statements,
    "lines": _lines,
    "prices": _prices,
}


def _few(rows: Rows, path: Path) -> Rows:
    """A worksheet is built in memory, and slowly."""
    for count, row in enumerate(rows):
        if count == MAX_XLSX_ROWS:
            raise InputError(
                f"{path}: a table has over {MAX_XLSX_ROWS:,} rows; write that one as .csv, or "
                "choose a smaller one with --table or --home"
            )
        yield row


def _counted(counts: dict[str, int]) -> str:
    return ", ".join(f"{name} {count}" for name, count in counts.items())

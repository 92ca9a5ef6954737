"""The functions of the Python API. Each takes its command's flags as keyword arguments."""

from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

import pandas as pd

from flexmeter_host.api.call import Call, Data, Names, as_list
from flexmeter_host.backtest import run, tables
from flexmeter_host.baseline.preheating import preheating_warnings
from flexmeter_host.baseline.results import assess_homes, choose
from flexmeter_host.engine.methods import REFERENCE, checked_settings
from flexmeter_host.errors import InputError
from flexmeter_host.files import parse_time
from flexmeter_host.forecast.from_files import AHEAD_SLOTS, Assumptions, forecast_inputs
from flexmeter_host.forecast.table import FORECAST_COLUMNS, forecast_remarks, forecast_rows
from flexmeter_host.output.notices import day_count_notices, method_notices
from flexmeter_host.output.reasons import remarks
from flexmeter_host.output.writers import ResultRow, result_table
from flexmeter_host.studies.baseline_report import baseline_report
from flexmeter_host.studies.baselines import fleet_baseline, fleet_settings
from flexmeter_host.studies.fleet import Fleet

_TEXT_COLUMNS = ("home", "event", "status", "scope", "method", "adjust", "per", "unit")


def read_load(load: Data, tz: str | None = None, **options: Any) -> pd.DataFrame:
    """Mean W with a column for each home and NaN where missing, by each quarter-hour's start.

    The index is in `tz`, or else in UTC. `options` say how to read the file, such as `unit="kW"`.
    """
    with Call(load, tz, options, with_rules=False) as call:
        table = call.inputs().load
    starts = pd.to_datetime(table.starts_s, unit="s", utc=True).tz_convert(call.tz or "UTC")
    return pd.DataFrame(table.values, pd.DatetimeIndex(starts, name="start"), table.names)


def baseline_table(
    load: Data,
    events: Data | None = None,
    tz: str | None = None,
    temperature: Data | None = None,
    method: str = REFERENCE,
    *,
    adjust: str | None = None,
    holidays: str | None = None,
    home: Names | None = None,
    event: Names | None = None,
    jobs: int | None = 1,
    **options: Any,
) -> pd.DataFrame:
    """The baseline, reduction, 90% range and rebound of every home and event, in kWh.

    As `flexmeter baseline`. `options` are a programme's rules, and how to read files.
    """
    with Call(load, tz, options, jobs=jobs) as call:
        settings = checked_settings(call.rules | {"method": method, "adjust": adjust})
        calendar, inputs = call.calendar(holidays), call.inputs(events, temperature, True)
        homes, chosen = choose(inputs, as_list(home), as_list(event))
        call.say(*method_notices(settings, holidays))
        call.say(*preheating_warnings(inputs, calendar, settings, homes, chosen))
        doubts: list[tuple[ResultRow, str]] = []
        found = assess_homes(
            inputs,
            calendar,
            settings,
            homes=homes,
            events=chosen,
            jobs=jobs,
            remark=lambda *doubt: doubts.append(doubt),
        )
        rows = list(found)
        call.say(*remarks(rows, doubts))
    return _frame(*result_table(rows, preheat=settings.preheat_slots > 0))


def fleet_table(
    load: Data,
    events: Data | None = None,
    tz: str | None = None,
    temperature: Data | None = None,
    method: str = REFERENCE,
    *,
    adjust: str | None = None,
    holidays: str | None = None,
    control: Names | None = None,
    since: object = None,
    until: object = None,
    seed: int = 0,
    **options: Any,
) -> pd.DataFrame:
    """As `baseline_table`, for the sum of all homes: `flexmeter fleet baseline`.

    `method` may also be `elastic-net`, or `control-mean` or `control-matching` with `control`.
    """
    with Call(load, tz, options, seed=seed) as call:
        settings = fleet_settings(call.rules | {"method": method, "adjust": adjust})
        calendar, inputs = call.calendar(holidays), call.inputs(events, temperature, True)
        period = (None if at is None else parse_time(str(at), call.tz) for at in (since, until))
        fleet = Fleet(inputs, calendar).between(*period).with_controls(as_list(control))
        report = baseline_report(fleet_baseline(fleet, settings, seed=seed))
        call.say(*method_notices(settings, holidays), *report.findings)
    return _frame(report.header, report.rows)


def backtest_table(
    load: Data,
    events: Data | None = None,
    tz: str | None = None,
    temperature: Data | None = None,
    method: Names | None = None,
    *,
    adjust: Names | None = None,
    holidays: str | None = None,
    hours: Names | None = None,
    placebo: Data | None = None,
    forecast: bool = False,
    jobs: int | None = 1,
    scheduler: str | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Every method's scores on days without events, best first: `flexmeter backtest --output`.

    The rows with `scope == "all"` and `per == "event"` are the ranking.
    """
    with Call(load, tz, options, jobs=jobs) as call:
        choices = run.checked_choices(
            call.rules, as_list(method), as_list(adjust), as_list(hours), placebo is not None
        )
        calendar, inputs = call.calendar(holidays), call.inputs(events, temperature)
        placebos = None if placebo is None else call.events("placebo", placebo)
        results = run.backtest(
            inputs,
            calendar,
            placebos=placebos,
            forecast=forecast,
            jobs=jobs,
            scheduler=scheduler,
            **choices,
        )
        call.say(*day_count_notices(each.method for each in results.ranking))
        call.say(*tables.dropped_placebos(results, placebos, "placebo"), *tables.caveats(results))
    return _frame(*tables.score_table(results))


def forecast_table(
    load: Data,
    events: Data | None = None,
    tz: str | None = None,
    temperature: Data | None = None,
    method: str = "thermal",
    *,
    holidays: str | None = None,
    shed_pct: float | None = None,
    block_minutes: int = Assumptions.block_minutes,
    jobs: int | None = 1,
    **options: Any,
) -> pd.DataFrame:
    """What each home and the `fleet` will use and can shed in the events after the load's end.

    As `flexmeter forecast`. `temperature` goes on as a forecast, and `method` must be `thermal`.
    """
    with Call(load, tz, options, jobs=jobs, shed_pct=shed_pct, block_minutes=block_minutes) as call:
        settings = checked_settings(call.rules | {"method": method})
        if settings.name != "thermal":
            raise InputError("--method: only thermal forecasts; leave it out")
        calendar = call.calendar(holidays)
        inputs = call.inputs(events, temperature, True, AHEAD_SLOTS)
        assumed = Assumptions(shed_pct=shed_pct, block_minutes=block_minutes)
        outlooks = forecast_inputs(inputs, calendar, settings, assumed, call.say, jobs)
        call.say(*forecast_remarks(outlooks))
    return _frame(FORECAST_COLUMNS, forecast_rows(outlooks))


def _frame(header: Sequence[str], rows: Iterable[Sequence[object]]) -> pd.DataFrame:
    """The command's cells, to their last digit, with NaN for an empty figure."""
    cells = [[float(cell) if isinstance(cell, Decimal) else cell for cell in row] for row in rows]
    figures = [name for name in header if name not in ("count", "homes")]
    kinds = {name: "str" if name in _TEXT_COLUMNS else float for name in figures}
    return pd.DataFrame(cells, columns=list(header)).astype(kinds)

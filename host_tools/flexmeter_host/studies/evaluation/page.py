"""Puts the sections together, as one page and as a workbook."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from flexmeter import __version__
from flexmeter.settings import Settings
from flexmeter_host.engine.methods import checked_settings
from flexmeter_host.output.document import Block, Document, Heading, Rows
from flexmeter_host.output.formats import counted, fixed
from flexmeter_host.output.notices import method_notices
from flexmeter_host.output.writers import write_xlsx
from flexmeter_host.studies.evaluation.means import DAYS_NEEDED
from flexmeter_host.studies.evaluation.season import Season, delivered_kwh
from flexmeter_host.studies.evaluation.sections import (
    ASKED,
    FEW_RANGES,
    NO_RESULT,
    Section,
    cells,
    columns,
    drivers,
    energy,
    less_or_more,
    local,
    mean_event,
    methods,
    number,
    quality,
    targets,
)
from flexmeter_host.studies.evaluation.trials import run_trials

TITLE = "Evaluation of demand response"
_SHARED = ("lookback_days", "min_day_slots", "preheat_slots", "rebound_max_slots")
_UNCERTAINTY = (
    "Every figure is an estimate, since what a home would have used cannot be measured. A total's "
    "90% range comes from how far each home's baseline missed on its own recent days, and allows "
    "for homes and days erring together. A mean's 90% interval comes from how much it varied from "
    "day to day, with each day as one observation. That interval does not cover an error that a "
    "method makes every day; the placebo bias shows that. An interval is left blank where it "
    f"has under {DAYS_NEEDED} days."
)


@dataclass(frozen=True)
class Evaluation:
    title: str
    summary: Section
    sections: list[Section]

    def document(self) -> Document:
        blocks: list[Block] = [*self.summary.findings, *self.summary.blocks]
        for section in self.sections:
            blocks += [Heading(section.title), *section.findings, *section.blocks]
        return Document(self.title, blocks)

    def in_short(self) -> Document:
        """The plain sentences alone, for a terminal."""
        sections = self.summary, *self.sections
        return Document(self.title, [text for each in sections for text in each.findings])

    def write_workbook(self, path: Path) -> None:
        sections = self.summary, *self.sections
        said = [(each.title, text) for each in sections for text in each.findings]
        sheets = {"Findings": Rows(("Section", "Finding"), said)}
        for section in sections:
            sheets |= section.sheets
        write_xlsx(path, {name: (_distinct(t.header), t.rows) for name, t in sheets.items()})


def check_compared(names: Sequence[str]) -> None:
    for name in names:
        checked_settings({"method": name})


def evaluate(
    season: Season, *, title: str = TITLE, compare: Sequence[str] = (), jobs: int | None = None
) -> Evaluation:
    """`compare` names the methods to set beside the season's own, in place of the usual."""
    trials = run_trials(season, _methods(season.settings, compare), jobs)
    sections = [
        quality.section(season),
        methods.section(season, trials),
        mean_event.section(season, trials),
        drivers.by_temperature(season),
        drivers.by_hour(season),
        energy.section(season, trials),
        targets.section(season),
        _basis(season),
        targets.every_event(season),
    ]
    return Evaluation(title, _summary(season), sections)


def _methods(own: Settings, compare: Sequence[str]) -> list[Settings]:
    """The others have their usual settings, but for what the programme does to the homes' time."""
    shared = {key: value for key, value in own.given.items() if key in _SHARED}
    found = {methods.label(own): own}
    for name, adjust in [(name, None) for name in compare] or methods.COMPARED:
        other = checked_settings(shared | {"method": name, "adjust": adjust})
        found.setdefault(methods.label(other), other)
    return list(found.values())


def _summary(season: Season) -> Section:
    first, last = (local(season, season.events[at].event.start)[:10] for at in (0, -1))
    homes = " and ".join(f"{counted(n, 'home')} measured {how}" for how, n in season.homes.items())
    when = f"on {first}" if first == last else f"from {first} to {last}"
    found = Section(
        "Summary", [f"This covers {counted(len(season.events), 'event')} {when}, for {homes}."]
    )
    rows = []
    for way, results in season.by_direction.items():
        total_kwh = delivered_kwh(season.total(results), results[0].sign)
        hours = sum(each.hours for each in results)
        home_hours = sum(each.home_hours for each in results)
        found.findings.append(
            f"In {counted(len(results), 'event')} to {ASKED[way]}, the homes used "
            f"{less_or_more(total_kwh, way, ' kWh', 1, FEW_RANGES)} than their baselines. "
            f"They delivered {number(total_kwh[0] / hours, 1)} kW for the fleet, and "
            f"{number(total_kwh[0] / home_hours)} kW a home."
        )
        if total_kwh[1] <= 0 <= total_kwh[2]:
            found.findings[-1] += " The range includes zero, so no response is proven."
        powers = fixed(total_kwh[0] / hours, 1), fixed(total_kwh[0] / home_hours, 2)
        rows.append([ASKED[way], len(results), fixed(hours, 2), *cells(total_kwh, 1), *powers])
    if rows:
        header = (
            "Asked to",
            "Events",
            "Hours",
            *columns("Delivered, kWh"),
            "Fleet, kW",
            "A home, kW",
        )
        found.table("Totals", Rows(header, rows))
    else:
        found.findings.append(NO_RESULT)
    return found


def _basis(season: Season) -> Section:
    found = Section("How the figures were made", [], [_UNCERTAINTY])
    settings = season.settings
    more = {key: value for key, value in settings.given.items() if key not in ("method", "adjust")}
    rows = [
        ("Baseline method", settings.name),
        ("Adjustment", settings.adjust),
        (
            "Other settings",
            ", ".join(f"{key} {value}" for key, value in more.items()) or "defaults",
        ),
        ("Time zone", season.timezone),
        ("Public holidays", season.holidays or "none"),
        ("Made by", f"flexmeter {__version__}"),
    ]
    found.table("Settings", Rows(("Setting", "Value"), rows))
    found.blocks += [f"{notice}." for notice in method_notices(settings, season.holidays)]
    return found


def _distinct(header: Sequence[str]) -> list[str]:
    """In a worksheet, an interval's ends are named after their figure."""
    names: list[str] = []
    for index, name in enumerate(header):
        back = {"90% from": 1, "90% to": 2}.get(name)
        names.append(f"{header[index - back]}: {name}" if back else name)
    return names

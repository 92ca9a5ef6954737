"""The parts of the page. Each module has a function `section`; here is what they share."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from flexmeter.events import DECREASE, INCREASE
from flexmeter_host.calendars import wall_time
from flexmeter_host.output import plots
from flexmeter_host.output.document import Block, Plot, Rows
from flexmeter_host.output.formats import fixed
from flexmeter_host.studies.evaluation.means import DAYS_NEEDED
from flexmeter_host.studies.evaluation.season import Season

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ASKED = {DECREASE: "use less", INCREASE: "use more"}
COLOUR = {DECREASE: plots.BLUE, INCREASE: plots.ORANGE}
NO_RESULT = "No event has a home with a whole result, so there is nothing to show."
FEW_DAYS = f"no interval, which needs {DAYS_NEEDED} days"
FEW_RANGES = "no range, since under half of the homes have the history for one"
_WIDTH_IN = 8.4  # printed on A4, the plots' text is then about 8 points

Figures = tuple[float, float, float]
"""A value with the low and high end of its 90% interval. NaN is unknown."""


@dataclass
class Section:
    title: str
    findings: list[str]
    """Its plain sentences, which the summary repeats; or why the data cannot support it."""
    blocks: list[Block] = field(default_factory=list)
    sheets: dict[str, Rows] = field(default_factory=dict)

    def table(self, name: str, rows: Rows, on_page: bool = True) -> None:
        self.sheets[name] = rows
        if on_page:
            self.blocks.append(rows)

    def plot(self, description: str, draw: Callable[["Figure"], None], height_in: float) -> None:
        with plots.figure(_WIDTH_IN, height_in) as figure:
            draw(figure)
        self.blocks.append(Plot(plots.inline_svg(figure), description))


def number(value: float, decimals: int = 2) -> str:
    return f"{value:z,.{decimals}f}".replace("-", "−")


def with_interval(figures: Figures, unit: str, decimals: int = 2, lacking: str = FEW_DAYS) -> str:
    """Such as `1.20 kW (90%: 1.05 to 1.35)`. `unit` has its own leading space."""
    value, low, high = figures
    ends = f"90%: {number(low, decimals)} to {number(high, decimals)}"
    return f"{number(value, decimals)}{unit} ({lacking if math.isnan(low) else ends})"


def less_or_more(
    delivered: Figures, direction: str, unit: str, decimals: int = 2, lacking: str = FEW_DAYS
) -> str:
    """Such as `1.20 kW (90%: 1.05 to 1.35) less`, and `more` where the homes went the other way."""
    value, low, high = delivered
    word = "less" if (value >= 0) == (direction == DECREASE) else "more"
    size = delivered if value >= 0 else (-value, -high, -low)
    return f"{with_interval(size, unit, decimals, lacking)} {word}"


def cells(figures: Figures, decimals: int = 2) -> list[object]:
    return [fixed(float(each), decimals) for each in figures]


def columns(title: str) -> tuple[str, str, str]:
    return title, "90% from", "90% to"


def local(season: Season, time_s: int) -> str:
    return f"{wall_time(season.calendar.zone, time_s):%Y-%m-%d %H:%M}"


def legend(figure: "Figure", most_columns: int = 4) -> None:
    """One for the whole figure, without repeats."""
    found = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(found.values(), found, loc="outside lower center", ncols=most_columns)

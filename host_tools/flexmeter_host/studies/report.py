"""What every study hands back to be shown: one table, findings in words, and a plot."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from flexmeter_host.output import plots
from flexmeter_host.output.document import Document, Plot, Rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Report:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    """Text, whole numbers, `files.fixed` decimals, and None where there is no figure."""
    findings: Sequence[str]
    draw: Callable[["Figure"], None]
    """Draws on an empty figure."""
    height_in: float = 4.0

    def write_plot(self, path: Path) -> None:
        """The plot alone as an image, or all of the report as one HTML page."""
        with plots.figure(9.5, self.height_in) as figure:
            self.draw(figure)
        plots.write(figure, path, self._page)

    def _page(self, svg: str) -> Document:
        table = Rows(self.header, self.rows)
        return Document(self.title, [*self.findings, Plot(svg, self.title), table])

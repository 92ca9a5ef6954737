"""What every study hands back to be shown: one table, findings in words, and a plot."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from flexmeter_host.errors import InputError
from flexmeter_host.output.document import Block, Document, Plot, Rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PAGE_SUFFIXES = (".html", ".htm")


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
        from flexmeter_host.output import plots

        check_plot_name(path)
        with plots.figure(9.5, self.height_in) as figure:
            self.draw(figure)
        if path.suffix.lower() not in _PAGE_SUFFIXES:
            plots.save(figure, path)
            return
        blocks: list[Block] = [*self.findings, Plot(plots.inline_svg(figure), self.title)]
        blocks.append(Rows(self.header, self.rows))
        path.write_text(Document(self.title, blocks).html(), encoding="utf-8")


def check_plot_name(path: Path) -> None:
    from flexmeter_host.output.plots import IMAGE_SUFFIXES

    if path.suffix.lower() not in (*_PAGE_SUFFIXES, *IMAGE_SUFFIXES):
        raise InputError(f"{path}: name the plot .html, {', '.join(IMAGE_SUFFIXES)}")

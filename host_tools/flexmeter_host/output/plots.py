"""One look for every plot, in a page or as an image. Matplotlib is loaded when one is drawn."""

import io
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flexmeter_host.errors import InputError
from flexmeter_host.output.document import Document

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which readers with any colour vision can tell apart.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9")
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = COLOURS
INK, GREY = "#1f2933", "#8a949e"
IMAGE_SUFFIXES = (".png", ".svg", ".pdf")

_STYLE: Any = {
    "axes.prop_cycle": f"cycler(color={list(COLOURS)})",
    "axes.axisbelow": True,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "font.size": 9.5,
    "grid.color": "#e6e9ec",
    "legend.frameon": False,
    "text.color": INK,
    "text.parse_math": False,  # a home's name may hold dollar signs
}


@contextmanager
def figure(width_in: float = 9.0, height_in: float = 4.0) -> Iterator["Figure"]:
    """A figure to draw on inside the block, and to render after it. It needs no display."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    with rc_context(_STYLE):
        yield Figure((width_in, height_in), layout="constrained")


def inline_svg(drawn: "Figure") -> str:
    """An `<svg>` element that needs no other file."""
    out = io.StringIO()
    with _rendering():
        blank = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        drawn.savefig(out, format="svg", metadata=blank)
    return re.sub(r"^.*?(?=<svg)", "", out.getvalue(), count=1, flags=re.DOTALL)


def save(drawn: "Figure", path: Path) -> None:
    if path.suffix.lower() not in IMAGE_SUFFIXES:
        raise InputError(f"{path}: an image's name must end in {', '.join(IMAGE_SUFFIXES)}")
    with _rendering():
        drawn.savefig(path, dpi=150)


def check_name(path: Path) -> None:
    if path.suffix.lower() not in (".html", ".htm", *IMAGE_SUFFIXES):
        raise InputError(f"{path}: name the plot .html, {', '.join(IMAGE_SUFFIXES)}")


def write(drawn: "Figure", path: Path, page: Callable[[str], Document]) -> None:
    """The plot alone as an image, or as HTML the `page` that is made from its SVG."""
    check_name(path)
    if path.suffix.lower() in IMAGE_SUFFIXES:
        save(drawn, path)
    else:
        path.write_text(page(inline_svg(drawn)).html(), encoding="utf-8")


@contextmanager
def _rendering() -> Iterator[None]:
    from matplotlib import rc_context

    # The salt makes the same figure give the same bytes.
    style: Any = {**_STYLE, "svg.hashsalt": "flexmeter", "svg.fonttype": "none"}
    with rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield

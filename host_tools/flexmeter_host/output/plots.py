"""One look for every plot, as inline SVG for a page or as an image file."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from flexmeter_host.errors import InputError

# Okabe and Ito's colours, which readers with any colour vision can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = (
    *("#0072b2", "#e69f00", "#009e73"),
    *("#d55e00", "#cc79a7", "#56b4e9"),
)
INK, GREY = "#1f2933", "#8a949e"
IMAGE_SUFFIXES = (".png", ".svg", ".pdf")

_STYLE: Any = {
    "axes.prop_cycle": cycler(color=[BLUE, ORANGE, GREEN, RED, PURPLE, SKY]),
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
def figure(width_in: float = 9.0, height_in: float = 4.0) -> Iterator[Figure]:
    """A figure to draw on inside the block, and to render after it. It needs no display."""
    with matplotlib.rc_context(_STYLE):
        yield Figure((width_in, height_in), layout="constrained")


def inline_svg(drawn: Figure) -> str:
    """An `<svg>` element that needs no other file."""
    out = io.StringIO()
    with _rendering():
        blank = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        drawn.savefig(out, format="svg", metadata=blank)
    return re.sub(r"^.*?(?=<svg)", "", out.getvalue(), count=1, flags=re.DOTALL)


def save(drawn: Figure, path: Path) -> None:
    if path.suffix.lower() not in IMAGE_SUFFIXES:
        raise InputError(f"{path}: an image's name must end in {', '.join(IMAGE_SUFFIXES)}")
    with _rendering():
        drawn.savefig(path, dpi=150)


@contextmanager
def _rendering() -> Iterator[None]:
    # The salt makes the same figure give the same bytes.
    style: Any = {**_STYLE, "svg.hashsalt": "flexmeter", "svg.fonttype": "none"}
    with matplotlib.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield

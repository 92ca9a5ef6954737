"""A VTN's event in one form for both protocols, before any rule is applied to it."""

import re
from datetime import datetime

from msgspec import Struct

from flexmeter.units import DAY_S
from flexmeter_host.openadr.refusals import Refusal
from flexmeter_host.output.document import printable

MAX_INTERVALS = 3000
MAX_ID_LENGTH = 256
UNENDING_S = 1e11
"""Stands for a duration with no end. JSON has no infinity."""

_DURATION = re.compile(
    r"([+-]?)P(?=\d|T\d)(?:(\d{1,9})Y)?(?:(\d{1,9})M)?(?:(\d{1,9})W)?(?:(\d{1,9})D)?"
    r"(?:T(?:(\d{1,9})H)?(?:(\d{1,9})M)?(?:(\d{1,12}(?:\.\d{1,9})?)S)?)?",
    re.ASCII,
)
_UNENDING_YEARS = 100


class Signal(Struct, frozen=True, omit_defaults=True):
    name: str
    type: str | None = None
    """2.0b's `signalType`."""
    unit: str | None = None


class Step(Struct, frozen=True, omit_defaults=True):
    """An interval as it was sent."""

    id: int
    duration_s: float
    values: list[tuple[Signal, list[float | None]]]
    """Several values share the interval equally. None is one that is no number."""
    start_s: float | None = None
    """None follows the step before, or begins with the event."""
    shift_s: tuple[float, float] | None = None
    """The bounds of a random shift, which later steps inherit."""


class WantedReport(Struct, frozen=True, omit_defaults=True):
    payload_type: str
    unit: str
    by_slot: bool = False


class GridEvent(Struct, frozen=True, omit_defaults=True):
    id: str
    name: str = ""
    version: int | None = None
    """2.0b's modification number."""
    priority: int | None = None
    """Lower wins, and None loses to any."""
    targets: list[str] = []
    start_s: float | None = None
    """None is "now"."""
    duration_s: float | None = None
    """Cuts the steps short, or repeats them."""
    tracks: list[list[Step]] = []
    cancelled: bool = False
    completed: bool = False
    is_test: bool = False
    wants_answer: bool = False
    reports: list[WantedReport] | None = None
    """None where the event does not say."""
    reports_refused: str = ""
    fault: tuple[str, str] | None = None
    """The reason and the detail, where it cannot be read."""

    @property
    def starts_now(self) -> bool:
        return self.start_s is None and any(
            track[0].start_s is None for track in self.tracks if track
        )


def shown(text: object, most: int = 80) -> str:
    """A VTN's text, made fit for a log, a terminal and the database."""
    text = str(text)
    return printable(text[:most]) + "…" * (len(text) > most)


def parse_duration(text: str) -> float:
    if not (match := _DURATION.fullmatch(text.strip())):
        raise Refusal("invalid", f"'{shown(text)}' is no duration")
    years, months, weeks, days, hours, minutes, seconds = (
        float(part or 0) for part in match.groups()[1:]
    )
    if years >= _UNENDING_YEARS:
        total_s = UNENDING_S
    elif years or months:
        raise Refusal("invalid", f"the duration {text.strip()} has no fixed length")
    else:
        total_s = (7 * weeks + days) * DAY_S + 3600 * hours + 60 * minutes + seconds
    return -total_s if match[1] == "-" else total_s


def parse_length(text: str) -> float:
    if (length_s := parse_duration(text)) < 0:
        raise Refusal("invalid", f"the duration {text.strip()} is negative")
    return length_s


def parse_instant(text: str) -> float:
    try:
        moment = datetime.fromisoformat(text.strip().upper())
    except ValueError:
        raise Refusal("invalid", f"'{shown(text)}' is no time") from None
    if moment.tzinfo is None:
        raise Refusal("invalid", f"the time {shown(text)} has no offset from UTC")
    return moment.timestamp()

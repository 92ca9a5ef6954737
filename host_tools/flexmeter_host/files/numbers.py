"""Numbers as people and spreadsheets spell them."""

import math
import re
import unicodedata
from collections.abc import Iterable

from flexmeter_host.files.words import unit_named

MISSING = frozenset(
    ("", "-", "--", "–", "—", "?", "na", "n/a", "n.a.", "nan", "null", "none", "nil", "missing")
) | {"unknown", "unavailable", "\\n", "<na>", "n/e", "---", "m", "no data"}

SIGN = re.compile("[€£$]|Kč")
_PLAIN = {mark: re.compile(rf"[+-]?(\d+[{mark}]?\d*|[{mark}]\d+)(e[+-]?\d+)?") for mark in ".,"}
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{group} ']\d{{3}})+([{mark}]\d*)?")
    for mark, group in (".,", ",.")
}


def readings(text: str) -> dict[str, float]:
    """The cell's value under each decimal mark that can read it. Empty if it is no number."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("’", "'")
    text = text.strip().lower().removeprefix("'")
    if text in MISSING or text.startswith(("#n", "#div", "#value", "#ref", "#wert")):
        return dict.fromkeys(".,", math.nan)
    if found := re.fullmatch(r"\(([\d.,' ]+)\)|([\d.,' ]+)-", text):  # As accountants write.
        text = "-" + (found[1] or found[2])
    return {
        mark: float(re.sub(rf"[^\de+{mark}-]", "", text).replace(",", "."))
        for mark in ".,"
        if len(text) < 64 and (_PLAIN[mark].fullmatch(text) or _GROUPED[mark].fullmatch(text))
    }


def split_suffix(text: str) -> tuple[str, str | None]:
    """`22 W` as its number and its unit."""
    found = re.fullmatch(r"(.*\d) ?(\D{1,4})", text[:80])
    unit = unit_named(found[2]) if found else None
    return (found[1], unit) if found and unit else (text, None)


def is_number(text: str) -> bool:
    return any(not math.isnan(value) for value in readings(split_suffix(text)[0]).values())


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that the cells prove: `0,5` proves a comma, and `1,234` proves nothing."""
    read = (readings(split_suffix(cell)[0]) for cell in cells)
    proved = {mark for found in read if len(found) == 1 for mark in found}
    return proved.pop() if len(proved) == 1 else None

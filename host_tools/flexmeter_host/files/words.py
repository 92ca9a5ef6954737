"""What headers and labels mean. The words themselves are in languages.toml and portals.toml."""

import re
import tomllib
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, Literal

from flexmeter_host.output.writers import FORMULA_MARKS

WATTS = {"mW": 1e-3, "W": 1.0, "kW": 1e3, "MW": 1e6}
WATT_HOURS = {"Wh": 1.0, "kWh": 1e3, "MWh": 1e6}
DEGREES = ("°C", "°F", "K")

TIME = ("time", "date", "year", "month", "day", "hour", "minute", "period", "start", "end")
IDENTITY = ("home", "point", "device", "series")
FLOW = ("export", "production", "net", "import", "consumption")
"""In the order in which one word overrules another: `Solar export` is export."""
PART = ("tariff", "phase")
QUANTITY = ("power", "energy", "value", "counter")

Edge = Literal["start", "end"]

_UNITS = {unit.lower(): unit for unit in (*WATTS, *WATT_HOURS)}
_UNITS |= {"watt": "W", "kilowatt": "kW", "watthour": "Wh", "kilowatthour": "kWh"}
_UNITS |= {"kwatt": "kW", "kwhs": "kWh"}
_UNITS |= dict.fromkeys(("c", "°c", "degc", "celsius"), "°C") | {"k": "K", "kelvin": "K"}
_UNITS |= dict.fromkeys(("f", "°f", "degf", "fahrenheit"), "°F")
_UNIT_IN_NAME = re.compile(
    r"(?:\bin )?[\[(]?(?<![^\W_])(kwh?|kwhs|mwh|wh|(?:k|kilo)?watt(?:[ -]?hour)?s?|°[cf]|deg ?[cf]"
    r"|celsius|fahrenheit)(?![^\W_])[\])]?|[\[(] ?(?:in |en )?(m?w|[cfk]) ?[\])]"
    r"|(?:(?:^|[ _]in |[ _/])(m?w))$|(?<=temp)[ _]?([cfk])$|(?<=temperature)[ _]?([cfk])$",
    re.I,
)
_HUMP = re.compile(r"(?<=[a-z]{2})(?=[A-Z])")
_CONTROLS = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x08\x0e-\x1f\x7f-\x9f\u200b\ufeff]")
_ONLY_IN_CELLS = {"to", "yes", "no", "doubt_code", "decrease", "increase"}
_LONGEST_PHRASE = 3
_LONGEST_NAME = 300


def tidy(cell: str) -> str:
    """A cell's text without padding, control codes or a spreadsheet's guards against formulas."""
    text = cell.strip()
    if not (text.isascii() and text.isprintable()):
        text = " ".join(unicodedata.normalize("NFC", _CONTROLS.sub("", text)).split())
    if text[:1] not in "='":
        return text
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1]
    return text[1:] if text.startswith("'") and text[1:].startswith(FORMULA_MARKS) else text


def plain(text: str) -> str:
    """Lower case, no accents, and single spaces between words."""
    return " ".join(re.findall(r"[^\W_]+", _folded(text)))


def _folded(text: str) -> str:
    if not text.isascii():
        text = unicodedata.normalize("NFKD", text)
        text = "".join(c for c in text if not unicodedata.combining(c))
    return text.casefold()


def name_key(name: str) -> str:
    """The same for spellings of a name that differ in case, width or a last full stop."""
    return unicodedata.normalize("NFKC", name).casefold().rstrip(".")


def unit_named(text: str) -> str | None:
    """The unit that the whole text spells, such as `[kwh]`."""
    bare = re.sub("[ -]", "", unicodedata.normalize("NFKC", text).strip("[](). "))
    return "mW" if bare == "mW" else _UNITS.get(re.sub("(?<=tt|ur)s$", "", bare.lower()))


@lru_cache(maxsize=4096)
def split_unit(name: str) -> tuple[str, str | None]:
    """A header without its unit, and that unit."""
    normal = unicodedata.normalize("NFKC", name.replace("º", "°")).replace("° ", "°")
    normal = re.sub(r"(?<=\bk) (?=wh?\b)|(?<=kwh) ?/ ?kvarh?", "", normal, flags=re.I)
    normal = re.sub(r"(?<=[a-z]{2})(?=(kW|K[Ww])[hH]?$)", " ", normal)
    found = list(_UNIT_IN_NAME.finditer(normal))
    if not found:
        return name, None
    last = found[-1]
    rest = " ".join(f"{normal[: last.start()]} {normal[last.end() :]}".split())
    rest = re.sub(r"^[ _/,:]+|^- |(?<![AP])-$", "", rest.strip(" _/,:"))
    return rest.strip(" _/,:"), unit_named(last[last.lastindex or 0])


@dataclass(frozen=True)
class Meaning:
    """A text as its words and phrases, each with the keys under which languages.toml lists it."""

    terms: tuple[tuple[str, frozenset[str]], ...]
    tags: frozenset[str]

    def has(self, *tags: str) -> bool:
        return not self.tags.isdisjoint(tags)

    def of(self, *tags: str) -> str:
        return " ".join(term for term, own in self.terms if not own.isdisjoint(tags))

    def without(self, *tags: str) -> str:
        return " ".join(term for term, own in self.terms if own.isdisjoint((*tags, "filler")))

    def only(self, *tags: str) -> bool:
        return self.has(*tags) and not self.without(*tags)

    @property
    def known(self) -> bool:
        """Whether no word of it is unknown, and so perhaps a name."""
        return all(own - _ONLY_IN_CELLS for _, own in self.terms)


@lru_cache(maxsize=4096)
def meaning(text: str) -> Meaning:
    return _vocabulary().meaning(text[:_LONGEST_NAME])


def names_time(name: str) -> bool:
    return meaning(name).has(*TIME)


def edge_named(name: str) -> Edge | None:
    """The edge of an interval that a header names. The `van` of `Datum van meting` names none."""
    terms = meaning(name).terms
    edges: tuple[Edge, Edge] = ("start", "end")
    for edge in edges:
        for index, (term, tags) in enumerate(terms):
            joins = 0 < index < len(terms) - 1 and not terms[index + 1][1] & {*TIME, "local"}
            if edge in tags and not (joins and term in ("van", "do", "to")):
                return edge
    return None


@cache
def data(name: str) -> dict[str, Any]:
    return tomllib.loads(Path(__file__).with_name(f"{name}.toml").read_text("utf-8"))


def listed_under(key: str) -> list[str]:
    """That entry of each language that has it."""
    return [language[key] for language in data("languages").values() if key in language]


class _Vocabulary:
    def __init__(self) -> None:
        languages = dict(data("languages"))
        self._codes: dict[str, str] = languages.pop("codes")
        del languages["zones"]
        self._whole: dict[str, set[str]] = defaultdict(set)
        self._parts: dict[str, set[str]] = defaultdict(set)
        for language in languages.values():
            for tag in language.keys() - {"months"}:
                for word in _folded(language[tag]).split():
                    if "*" in word:  # A space marks where the word must begin or end.
                        self._parts[f" {word} ".replace(" *", "").replace("* ", "")].add(tag)
                    else:
                        self._whole[word.replace("_", " ")].add(tag)
        self._tags = lru_cache(maxsize=4096)(self._tags_of)

    def meaning(self, text: str) -> Meaning:
        if re.search(r"[-+.(\[€£$]", text):
            for code, said in self._codes.items():
                text = re.sub(code, f" {said} " if said else "", text)
        words = plain(_HUMP.sub(" ", text)).split()
        terms: list[tuple[str, frozenset[str]]] = []
        while words:
            for length in range(min(_LONGEST_PHRASE, len(words)), 0, -1):
                term = " ".join(words[:length])
                if tags := self._tags(term):
                    break
            if term.isdigit() and len(term) == 1 and terms and terms[-1][1] & {*PART}:
                tags = terms[-1][1] & {*PART}  # The number of `Tariff 2`.
            terms.append((term, tags))
            del words[:length]
        return Meaning(tuple(terms), frozenset().union(*(tags for _, tags in terms)))

    def _tags_of(self, term: str) -> frozenset[str]:
        tags = self._whole.get(term) or self._whole.get(re.sub(r"\d+", "#", term))
        if tags is None and term.isalpha():
            padded = f" {term} "
            tags = {tag for part, own in self._parts.items() if part in padded for tag in own}
        return frozenset(tags or ())


_vocabulary = cache(_Vocabulary)


@dataclass(frozen=True)
class Portal:
    """One table of portals.toml, which describes the fields."""

    name: str = ""
    header: Sequence[str] = ()
    stamps: Edge | None = None
    zone: str | None = None
    unit: str | None = None
    readings: str | None = None
    scale: float = 1
    missing: Sequence[float] = ()
    words: dict[str, str] = field(default_factory=dict)
    marks: dict[str, str] = field(default_factory=dict)
    controls: str | None = None

    def translated(self, text: str) -> str:
        for pattern, said in self.words.items():
            if found := re.fullmatch(pattern, plain(text)):
                return found.expand(said)
        return text


def find_portal(names: list[str]) -> Portal:
    headers = "\n".join(map(plain, names))
    for name, fields in data("portals").items():
        if all(re.search(f"(?m)^(?:{pattern})$", headers) for pattern in fields["header"]):
            return Portal(name, **fields)
    return Portal()

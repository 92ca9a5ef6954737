"""Reads a file of hourly or quarter-hourly prices, as markets and suppliers export them."""

import re
from decimal import Decimal
from pathlib import Path

import numpy as np

from flexmeter.units import DAY_S, SLOT_S
from flexmeter_host.files import ReadOptions, iso_stamp, words
from flexmeter_host.files.channels import Channel, Readings
from flexmeter_host.files.grid import Spans, interval_spans
from flexmeter_host.files.table import listed
from flexmeter_host.settlement.money import MAX_RATE
from flexmeter_host.settlement.prices import Prices

SIGNIFICANT_DIGITS = 13
"""The reader's floats are right to 15 digits, so cutting at 13 gives back what the file says."""

_PRICE = re.compile(r"price|preis|prijs|\b(prix|cena|lmp|spot)")
_CENTS = re.compile(
    r"\b((euro?)?(cents?|cts?)|pence|[oø]re|hal|rp|(c|p|gr|snt)( eur)?( per)? [km]wh)\b"
)
_CODES = "aud bgn cad chf czk dkk eur gbp huf jpy nok nzd pln ron sek usd"
_CURRENCIES = {code: code.upper() for code in _CODES.split()}
_CURRENCIES |= {"euro": "EUR", "kc": "CZK", "pence": "GBP"}
_SYMBOLS = {"€": " eur ", "£": " gbp ", "¢": " ct "}
_SIGN = re.compile("[€£$]|Kč")
_PLACES_TO_KWH = {"kWh": 0, "MWh": -3, "ct/kWh": -2}
_CURE = "name it in the header, as in price_per_mwh, or give --unit MWh, kWh or ct/kWh"


def read_prices(path: Path, options: ReadOptions | None = None) -> Prices:
    """A price holds for its own interval only. Gaps stay gaps, and matter where an event is."""
    readings = Readings(path, options, "prices")
    source, channel = readings.source, _channel(readings)
    said = _description(readings, channel)
    unit, spans = _unit(readings, said), _spans(readings, channel)
    values = readings.values(channel)
    too_high = np.abs(values) * 10.0 ** _PLACES_TO_KWH[unit] > MAX_RATE
    readings.refuse(channel, values, np.flatnonzero(too_high), f"is over {MAX_RATE} a kWh")
    per_kwh: dict[int, Decimal] = {}
    known = ~np.isnan(values)
    for start_s, end_s, value in zip(
        spans.starts_s[known], spans.ends_s[known], values[known], strict=True
    ):
        price = Decimal(f"{value:z.{SIGNIFICANT_DIGITS}g}").scaleb(_PLACES_TO_KWH[unit])
        per_kwh |= dict.fromkeys(range(int(start_s), int(end_s), SLOT_S), price)
    if not per_kwh:
        raise source.error("holds no prices; export it again")
    currency = _currency(said)
    named = f"per {unit}" if "/" not in unit else f"in {unit}"
    source.say(
        f"{known.sum()} prices {named}{f' ({currency})' if currency else ''} from "
        f"{iso_stamp(min(per_kwh))} to {iso_stamp(max(per_kwh) + SLOT_S)}; {readings.zone_text}"
    )
    return Prices(per_kwh, source.name, currency)


def _currency(said: str) -> str | None:
    # A Dutch "p/kWh" means per kWh. Calling it pence has a tariff in euros refuse it.
    said = re.sub(r"\bp kwh", "pence", said)
    found = {_CURRENCIES[word] for word in said.split() if word in _CURRENCIES}
    return found.pop() if len(found) == 1 else None


def _channel(readings: Readings) -> Channel:
    source, names = readings.source, readings.sheet.header.names
    if readings.stamps.repeat and len({c.group for c in readings.channels}) == 1:
        hours = [name for name in names if words.plain(name) in ("hour", "hodina", "stunde", "uur")]
        if hours and not (readings.stamps.stamps.wall_s % DAY_S).any():
            cure = "write each hour's start as a time, such as 17:00"
            raise source.error(f"{hours[0]!r} may count from 0 or from 1; {cure}")
    named = [c for c in readings.channels if _PRICE.search(words.plain(c.label))]
    found = readings.chosen(named or readings.channels, "prices", source.options.columns)
    if len(found) > 1:
        labels = listed([channel.label for channel in found])
        raise source.error(f"has the columns {labels}; choose the prices with --column")
    return found[0]


def _description(readings: Readings, channel: Channel) -> str:
    """The words that give the unit and currency: the column's own, or else the title's."""
    said = f"{_take_symbols(readings, channel)} {channel.label} {channel.unit or ''}"
    if not re.search("(?i)[km] ?wh", channel.label):
        said += " " + readings.sheet.header.title
    for symbol, word in _SYMBOLS.items():
        said = said.replace(symbol, word)
    return words.plain(re.sub(r"(?<=[a-z])(?=[A-Z][a-z]|[A-Z]{3}|MWh)(?!Wh)", " ", said))


def _take_symbols(readings: Readings, channel: Channel) -> str:
    """Strips the currency signs that a spreadsheet puts in cells, and returns them."""
    sheet = readings.sheet
    cells = sheet.labels(channel.column)
    signs = {sign for text in cells.texts for sign in _SIGN.findall(text)}
    if len(signs) != 1:  # Several stay, and are refused as no numbers.
        return ""
    bare = [_SIGN.sub("", text).strip() for text in cells.texts]
    sheet.replace_column(channel.column, [bare[code] for code in cells.codes])
    return str(signs.pop())


def _unit_in(said: str) -> str | None:
    energies = set(re.findall(r"([km]) ?wh\b", said))
    if len(energies) != 1:
        return None
    if _CENTS.search(said):
        return "ct/kWh" if energies == {"k"} else None
    return "kWh" if energies == {"k"} else "MWh"


def _unit(readings: Readings, said: str) -> str:
    source, stated = readings.source, _unit_in(said)
    flag = source.options.unit
    given = _unit_in(words.plain(flag)) if flag else None
    if flag and not given:
        raise source.error(f"--unit {flag[:40]!r} is unknown; give MWh, kWh or ct/kWh")
    if given and stated and given != stated:
        raise source.error(f"the header says {stated} and --unit says {given}; correct one")
    if unit := given or stated:
        return unit
    raise source.error(f"the prices have no unit; {_CURE}", readings.sheet.header.line)


def _spans(readings: Readings, channel: Channel) -> Spans:
    source, timing, timeline = readings.source, readings.timing, readings.timeline(channel)
    if timing.edge == "end" and not timing.stated:
        raise source.error(
            "the stamps may mark the end of each hour; give --stamps end or --stamps start"
        )
    step_s = 60 * (source.options.step_minutes or 0) or None
    spans = interval_spans(timeline, timing.edge or "start", source, step_s)
    if len(odd := np.flatnonzero((spans.starts_s % SLOT_S != 0) | (spans.ends_s % SLOT_S != 0))):
        message = "a price must start and end on a quarter of an hour; export 15 or 60 minutes"
        raise source.error(message, int(timeline.lines[odd[0]]))
    return spans

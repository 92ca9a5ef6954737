"""Reads a file of hourly or quarter-hourly prices, as markets and suppliers export them."""

import re
from decimal import Decimal
from pathlib import Path

import numpy as np

from flexmeter.units import SLOT_S
from flexmeter_host.arrays import Floats
from flexmeter_host.files import ReadOptions, iso_stamp, numbers, words
from flexmeter_host.files.channels import Channel, Readings
from flexmeter_host.files.grid import Spans, interval_spans
from flexmeter_host.files.power import refuse_codes
from flexmeter_host.files.table import listed
from flexmeter_host.settlement.money import MAX_RATE
from flexmeter_host.settlement.prices import Prices

SIGNIFICANT_DIGITS = 13
"""The reader's floats are right to 15 digits, so cutting at 13 gives back what the file says."""

_CENTS = re.compile(r"\b(c|p)( eur)?( per)? [km]wh\b")
_CODES = "aud bgn cad chf czk dkk eur gbp huf jpy nok nzd pln ron rsd sek uah usd"
_CURRENCIES = {code: code.upper() for code in _CODES.split()}
_CURRENCIES |= {"euro": "EUR", "eurocent": "EUR", "kc": "CZK", "pence": "GBP", "zł": "PLN"}
_CURRENCIES |= {"ft": "HUF", "lei": "RON", "rp": "CHF", "dollar": "$", "kr": "kr"}
_SYMBOLS = {"€": " eur ", "£": " gbp ", "¢": " ct ", "$": " dollar "}
_PLACES_TO_KWH = {"kWh": 0, "MWh": -3, "ct/kWh": -2}
_CURE = "name it in the header, as in price_per_mwh, or give --unit MWh, kWh or ct/kWh"


def read_prices(path: Path, options: ReadOptions | None = None) -> Prices:
    """A price holds for its own interval only. Gaps stay gaps, and matter where an event is."""
    readings = Readings(path, options, "prices")
    with readings.source.within_memory():
        return prices_of(readings)


def prices_of(readings: Readings) -> Prices:
    source, channel = readings.source, _channel(readings)
    # What the column says comes before what the title says.
    own = _spelled(f"{_take_symbols(readings, channel)} {channel.label}")
    if readings.layout.unit is not None:
        own += " " + _spelled(channel.unit or "")
    title = _spelled(readings.sheet.header.title)
    said = own if re.search("[km] ?wh", own) else f"{own} {title} {(channel.unit or '').lower()}"
    unit, currency = _unit(readings, said), _currency(readings, channel, own, title)
    values = _values(readings, channel, unit)
    spans = _held_for_hours(readings, _spans(readings, channel), values)
    per_kwh: dict[int, Decimal] = {}
    known = ~np.isnan(values)
    for start_s, end_s, value in zip(
        spans.starts_s[known], spans.ends_s[known], values[known], strict=True
    ):
        price = Decimal(f"{value:z.{SIGNIFICANT_DIGITS}g}").scaleb(_PLACES_TO_KWH[unit])
        per_kwh |= dict.fromkeys(range(int(start_s), int(end_s), SLOT_S), price)
    if not per_kwh:
        raise source.error("holds no prices; export it again")
    named = f"per {unit}" if "/" not in unit else f"in {unit}"
    how = f"{known.sum()} prices {named}{f' ({currency})' if currency else ''}"
    readings.fates[channel] = how
    readings.say_left_out("prices")
    span = f"from {iso_stamp(min(per_kwh))} to {iso_stamp(max(per_kwh) + SLOT_S)}"
    extent = f"ranging from {values[known].min():g} to {values[known].max():g}"
    source.say(f"{how} {span}, in the column {channel.label!r}, {extent}; {readings.zone_text}")
    return Prices(per_kwh, source.name, currency)


def _channel(readings: Readings) -> Channel:
    source = readings.source
    asked = readings.named(source.options.columns, "--column")
    # One flag may name the area and another the column.
    each = [readings.named((name,), "--column") for name in source.options.columns]
    asked = [c for c in asked if all(c in found for found in each)] or asked
    reasons = {channel: _reason(readings, channel) for channel in readings.channels}
    named = [c for c, reason in reasons.items() if reason is None and _is_named(c)]
    named = named or [c for c, why in reasons.items() if not why and c.said.only("value")]
    if asked or named:
        kept = [c for c in asked if reasons[c] is None] or asked or named
        why = "is not named by --column" if asked else "is not named as a price"
        reasons = {c: None if c in kept else reason or why for c, reason in reasons.items()}
    found = readings.choose(reasons, "prices", "--column")
    if len(found) > 1:
        labels = listed([channel.label for channel in found], 40)
        raise source.error(f"has the columns {labels}; choose the prices with --column")
    return found[0]


def _is_named(channel: Channel) -> bool:
    """Whether its name or unit makes it a price: by that word, or as money per energy."""
    text = _spelled(f"{channel.label} {channel.unit or ''}")
    said = words.meaning(text)
    money = said.has("cents", "per") or _CENTS.search(text) or _currencies(text)
    return said.has("price") or bool(money and re.search("[km] ?wh", text))


def _reason(readings: Readings, channel: Channel) -> str | None:
    """Why a channel holds no prices."""
    if readings.is_empty(channel) and len(readings.channels) > 1:
        return "is empty"
    if _is_named(channel):
        return None
    said = channel.said
    measured = (*words.FLOW, *words.TIME, "power", "energy", "counter", "volume", "temperature")
    if said.has(*measured, "weather", "device") or words.split_unit(channel.header)[1]:
        return "is a quantity, not a price"
    if {*said.of("never", "other").split()} - {*_CURRENCIES}:
        return "is not a price of energy"
    rises = np.diff(readings.glance(channel))
    if (rises > 0).sum() >= 20 and not (rises < 0).any():
        return "only rises, as a meter's reading does"
    titled = _spelled(readings.sheet.header.title)
    if channel.unit and not readings.source.options.unit:
        priced = words.meaning(titled).has("price", "cents") or _currencies(titled)
        if not priced and not _currencies(_spelled(f"{channel.label} {channel.unit}")):
            return f"is in {channel.unit[:20]}, and nothing calls it a price"
    return None


def _spelled(text: str) -> str:
    for symbol, word in _SYMBOLS.items():
        text = text.replace(symbol, word)
    text = words.plain(re.sub(r"(?<=[a-z])(?=[A-Z][a-z]|[A-Z]{3}|MWh)(?!Wh)", " ", text))
    text = re.sub("mwh[er]", "mwh", text)
    # A Dutch "p/kWh" means per kWh. Calling it pence has a tariff in euros refuse it.
    return re.sub(r"\bp kwh", "pence kwh", text)


def _currencies(said: str) -> set[str]:
    found = {_CURRENCIES[word] for word in said.split() if word in _CURRENCIES}
    return found - {"$", "kr"} or found


def _currency(readings: Readings, channel: Channel, own: str, title: str) -> str | None:
    found = _currencies(own) or _currencies(title)
    if len(found) > 1 and not _currencies(own):  # A title may also give a rate of exchange.
        found = _currencies(" ".join(re.findall(r"(\w+) (?:per )?[km]wh", title))) or found
    if len(found) > 1:
        raise readings.source.error(
            f"{channel.label!r} is said to be in {' and in '.join(sorted(found))}; correct one"
        )
    return next(iter(found), None)


def _values(readings: Readings, channel: Channel, unit: str) -> Floats:
    values = readings.values(channel)
    too_high = np.abs(values) * 10.0 ** _PLACES_TO_KWH[unit] > MAX_RATE
    readings.refuse(channel, values, np.flatnonzero(too_high), f"is over {MAX_RATE} a kWh")
    # A code for no value is not written to many decimals.
    cells = readings.sheet.labels(channel.column).texts
    codes = [text for text in cells if re.fullmatch(r"[-−]?[\d ,.']{3,10}", text)]
    refuse_codes(
        readings, channel, values, {v for c in codes for v in numbers.readings(c).values()}
    )
    return values


def _held_for_hours(readings: Readings, spans: Spans, values: Floats) -> Spans:
    """An hour's price may stand in its first quarter, with the rows of the other three empty."""
    starts_s, empty = spans.starts_s, np.isnan(values)
    rows = np.flatnonzero((starts_s[:-3] % 3600 == 0) & (spans.lengths_s[:-3] == SLOT_S))
    rows = rows[~empty[rows] & (spans.ends_s[rows + 3] - starts_s[rows] == 3600)]
    rows = rows[empty[rows + 1] & empty[rows + 2] & empty[rows + 3]]
    if len(rows) < np.count_nonzero(~empty):  # One such hour among quarters is a gap.
        hours_s = starts_s[rows]
        rows = rows[np.isin(hours_s - 3600, hours_s) | np.isin(hours_s + 3600, hours_s)]
    if len(rows):
        readings.source.say(f"{len(rows)} hours have one price each, which is held for the hour")
    ends_s = spans.ends_s.copy()
    ends_s[rows] = starts_s[rows] + 3600
    return Spans(starts_s, ends_s)


def _take_symbols(readings: Readings, channel: Channel) -> str:
    """Strips the currency signs that a spreadsheet puts in cells, and returns them."""
    sheet = readings.sheet
    cells = sheet.labels(channel.column)
    signs = {sign for text in cells.texts for sign in numbers.SIGN.findall(text)}
    if len(signs) != 1:  # Several stay, and are refused as no numbers.
        return ""
    bare = [numbers.SIGN.sub("", text).strip() for text in cells.texts]
    sheet.replace_column(channel.column, [bare[code] for code in cells.codes])
    return str(signs.pop())


def _unit_in(said: str) -> str | None:
    energies = set(re.findall(r"([km]) ?wh\b", said))
    if len(energies) != 1:
        return None
    if _CENTS.search(said) or words.meaning(said).has("cents"):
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

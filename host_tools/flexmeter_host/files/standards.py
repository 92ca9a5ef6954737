"""Turns the meter-data standards NEM12 and Green Button into a long table, as CSV."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator
from decimal import Decimal

from flexmeter_host.files.options import Source

MAX_NEM12_VALUES = 500_000
MAX_XML_READINGS = 250_000

_HEADER = ("metering point", "register", "start", "end", "value", "unit", "status")
_NEM12_FLOWS = {"E": "import", "B": "export"}
_ESPI_FLOWS = {"1": "import", "19": "export", "4": "net"}
_ESPI_UNITS = {"72": "Wh", "38": "W"}
_ESPI_ESTIMATES = {"8", "9", "10", "12"}
_ESPI_COUNTERS = {"1", "3", "9"}

_Rows = Iterator[Iterable[object]]


def standard_csv(data: bytes, source: Source) -> bytes | None:
    """The table, or None where the file follows neither standard."""
    head = data[:4000].lstrip()
    rows: Callable[[bytes, Source], _Rows]
    if re.match(rb"100,NEM12|200,\w{10,11},(?:[^,\n]*,){5}[A-Za-z]+,\d+\b", head):
        name, rows = "NEM12", _nem12
    elif re.match(rb"(?i)<(\?xml|!doctype|html|table|(\w+:)?feed\b)", head):
        name, rows = "Green Button", _green_button
    else:
        return None
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(_HEADER)
    writer.writerows(rows(data, source))
    source.say(f"read as {name}")
    return out.getvalue().encode()


def _nem12(data: bytes, source: Source) -> _Rows:
    from nemreader.nem_reader import parse_nem12_rows

    if data.count(b",") + data.count(b"\n") > 1.2 * MAX_NEM12_VALUES:
        raise source.error(f"passes the limit of {MAX_NEM12_VALUES:,} values for NEM12; split it")
    try:
        meters = parse_nem12_rows(_nem12_records(data, source)).readings
    except (ValueError, ArithmeticError, AttributeError, csv.Error) as error:
        if str(error).startswith(source.name):
            raise
        raise source.error(f"is not valid NEM12 ({error}); export it again") from error
    for meter, channels in meters.items():
        for suffix, readings in channels.items():
            # A second element, such as E2 for hot water, adds to the first.
            register = f"{_NEM12_FLOWS.get(suffix[:1], 'reactive')} circuit {suffix[1:]}"
            for r in readings:
                status = "actual" if str(r.quality_method).startswith("A") else "estimated"
                # The market's clock has no summer time.
                start, end = (f"{moment}+10:00" for moment in (r.t_start, r.t_end))
                yield meter, register, start, end, r.read_value, r.uom, status


def _nem12_records(data: bytes, source: Source) -> Iterator[list[str]]:
    """The records, less the days that the library would pass over or cut in silence."""
    values = 0
    for line, record in enumerate(csv.reader(io.StringIO(data.decode())), 1):
        kind = record[0].strip() if record else ""
        if kind == "200":
            if not re.fullmatch("[1-9][0-9]?", "".join(record[8:9])):
                raise source.error("this 200 record gives no interval length; correct it", line)
            values = 1440 // int(record[8])
        if kind == "300" and not re.match("[A-Z]", "".join(record[values + 2 : values + 3])):
            source.bad(f"this day does not have {values} values", line)
            kind = ""
        yield record + [""] * 6 if kind not in ("", "100") else []


def _green_button(data: bytes, source: Source) -> _Rows:
    from xml.etree import ElementTree

    if b"IntervalReading" not in data or b"<!ENTITY" in data:
        raise source.error("is XML or HTML, but not Green Button; save it as .xlsx or CSV")
    # Each reading has two tags of that name, and seldom over twenty in all.
    tags = data.count(b"IntervalReading")
    if tags > 2 * MAX_XML_READINGS or data.count(b"<") > min(10 * tags + 200_000, 4_000_000):
        raise source.error(f"passes the limit of {MAX_XML_READINGS:,} readings of XML; split it")
    kinds: dict[str, dict[str, str]] = {}
    related: dict[str, list[str]] = {}
    blocks: list[tuple[str, str, list[dict[str, str]]]] = []
    readings: list[dict[str, str]] = []
    kind: dict[str, str] | None = None
    try:
        for _, element in ElementTree.iterparse(io.StringIO(data.decode())):
            tag = element.tag.rpartition("}")[2]
            if tag in ("IntervalReading", "ReadingType"):
                fields = {e.tag.rpartition("}")[2]: (e.text or "").strip() for e in element.iter()}
                if tag == "ReadingType":
                    kind = fields
                else:
                    readings.append(fields)
                element.clear()
            elif tag == "entry":
                links = [(e.get("rel"), e.get("href", "")) for e in element.findall("{*}link")]
                own = dict(links).get("self") or dict(links).get("up") or f"#{len(related)}"
                related[own] = [href for rel, href in links if rel == "related"]
                kinds |= {own: kind} if kind else {}
                blocks.append((own, next(reversed(kinds), ""), readings))
                readings, kind = [], None
                element.clear()
        for own, latest, readings in (block for block in blocks if block[2]):
            linked = [h for h in related.get(own.partition("/IntervalBlock")[0], ()) if h in kinds]
            kind = kinds[linked[0] if linked else latest or next(iter(kinds), "ReadingType")]
            point = re.search("UsagePoint/([^/]+)", own)
            yield from (_espi_row(point[1] if point else "meter", kind, r) for r in readings)
    except (ElementTree.ParseError, KeyError, ValueError, ArithmeticError) as error:
        raise source.error(f"is not valid Green Button XML ({error}); export it again") from error


def _espi_row(home: str, kind: dict[str, str], reading: dict[str, str]) -> Iterable[object]:
    flow = _ESPI_FLOWS.get(kind.get("flowDirection", "1"), "reactive")
    flow = "gas" if kind.get("commodity") == "7" else flow
    start_s = int(reading["start"])
    end_s = start_s + int(reading.get("duration") or kind["intervalLength"])
    power = int(kind.get("powerOfTenMultiplier") or 0)
    value = reading.get("value") and float(Decimal(reading["value"]).scaleb(power))
    unit = _ESPI_UNITS.get(kind["uom"], f"unit {kind['uom']}")
    status = "estimated" if reading.get("quality") in _ESPI_ESTIMATES else ""
    register = flow + " counter" * (kind.get("accumulationBehaviour") in _ESPI_COUNTERS)
    return home, register, start_s, end_s, value, unit, status

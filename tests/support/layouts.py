"""Writes made-up days of one home, its weather and its prices into any layout."""

import io
import math
import random
import zipfile
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

S, E, ISO = "{s:%d.%m.%Y %H:%M}", "{e:%d.%m.%Y %H:%M}", "{s:%Y-%m-%d %H:%M}"


class Days:
    """A row's template may use the fields of `self.rows`, as in `{s:%H:%M};{kwh}`."""

    def __init__(self, step=15, tz="Europe/Prague", first="2025-01-14", days=2):
        zone, draw = ZoneInfo(tz), random.Random(1)
        midnight = datetime.fromisoformat(first).replace(tzinfo=zone)
        self.tz, self.step = tz, step
        self.start = midnight.astimezone(UTC)
        length = (midnight + timedelta(days)).astimezone(UTC) - self.start
        self.rows, counts = [], dict.fromkeys(("kwh", "taken", "fed", "high", "low"), 5000)
        for index in range(length // timedelta(minutes=step)):
            u, v = (self.start + timedelta(minutes=step * n) for n in (index, index + 1))
            s, e = u.astimezone(zone), v.astimezone(zone)
            n = 1 + sum(row["s"].date() == s.date() for row in self.rows)
            kwh = draw.randrange(50, 400) / 1000
            sun = draw.randrange(500, 900) / 1000 if 10 <= s.hour < 15 else 0
            by_day = 7 <= s.hour < 22
            row = {"u": u, "v": v, "s": s, "e": e, "n": n, "n0": n - 1, "unix": int(u.timestamp())}
            row |= {"york": u.astimezone(ZoneInfo("America/New_York"))}
            row |= {"e24": "24:00" if e.hour == e.minute == 0 else f"{e:%H:%M}"}
            row |= {"kwh": kwh, "wh": round(kwh * 1000), "kw": kwh * 60 / step, "sun": sun}
            row |= {"net": kwh - sun, "taken": max(kwh - sun, 0), "fed": max(sun - kwh, 0)}
            row |= {"high": kwh * by_day, "low": kwh * (not by_day), "tariff": 2 - by_day}
            row |= {"a": kwh / 2, "b": kwh * 0.3, "c": kwh * 0.2, "other": draw.random()}
            row |= {"price": draw.randrange(-500, 20000) / 100, "volume": draw.randrange(9000)}
            row |= {"t": round(5 * math.sin(index / 7), 1)}
            row |= {"f": row["t"] * 1.8 + 32, "tenths": round(row["t"] * 10)}
            row |= {f"{key}_before": count for key, count in counts.items()}
            counts = {key: count + row[key] for key, count in counts.items()}
            self.rows.append(row | {f"{key}_count": count for key, count in counts.items()})

    def text(self, header, *templates, below=""):
        mark = "," if ";" in templates[0] else "."
        spelled = [
            {k: f"{v:.4f}".replace(".", mark) if type(v) is float else v for k, v in row.items()}
            for row in self.rows
        ]
        lines = [template.format(**row) for row in spelled for template in templates]
        return "\n".join([header, *lines, below])

    def slots(self, field, scale=1):
        return [row[field] * scale for row in self.rows for _ in range(self.step // 15)]

    def watts(self, field):
        """The load of a field in kWh. A leading minus makes it feed-in."""
        sign = -1 if field.startswith("-") else 1
        return self.slots(field.lstrip("-"), sign * 60_000 / self.step)


def ods(rows):
    """An OpenDocument spreadsheet of rows, each given with the number of times that it stands."""

    def cell(value):
        if value is None:
            return '<table:table-cell table:number-columns-repeated="1024"/>'
        if isinstance(value, str):
            return f'<table:table-cell office:value-type="string"><text:p>{value}</text:p></table:table-cell>'  # noqa: E501
        if isinstance(value, datetime):
            typed = f'office:value-type="date" office:date-value="{value.isoformat()}"'
        else:
            typed = f'office:value-type="float" office:value="{value}"'
        return f"<table:table-cell {typed}/>"

    table = "".join(
        f'<table:table-row table:number-rows-repeated="{times}">{"".join(map(cell, row))}'
        "</table:table-row>"
        for row, times in rows
    )
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="Data">{table}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    return out.getvalue()


def check(table, days, field, first=0):
    """The table is one home, whose load is that field of the days from their row `first` on."""
    assert len(table.names) == 1
    assert table.start_s == days.start.timestamp() + first * days.step * 60
    expected = days.watts(field)[first * days.step // 15 :]
    np.testing.assert_allclose(table.values[:, 0], expected, atol=1.3)

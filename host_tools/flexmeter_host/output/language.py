"""Sentences, numbers and dates in a household's language."""

import datetime
import string
from decimal import Decimal
from typing import Any

from babel import Locale
from babel.dates import format_date
from babel.numbers import get_currency_symbol, get_decimal_symbol

from flexmeter.zone import Zone
from flexmeter_host.calendars import zone_info
from flexmeter_host.output.formats import fixed, kilo
from flexmeter_host.output.texts import ENGLISH, Text, texts_of

_KINDS = ("number", "kwh", "wh", "day", "date", "clock", "degrees", "share", "hours")


class Language(string.Formatter):
    """Times are written in `zone`. A terminal takes `iso_dates`, which sort and can be searched."""

    def __init__(
        self, code: str = ENGLISH, zone: str | Zone = "UTC", *, iso_dates: bool = False
    ) -> None:
        self.code, self.zone, self._iso_dates = code, zone, iso_dates
        self._texts = texts_of(ENGLISH) | texts_of(code)
        self._locale = Locale.parse(str(self._texts["formats.locale"]))

    def has(self, key: str) -> bool:
        return key in self._texts

    def say(self, key: str, /, **values: Any) -> str:
        text = self._texts[key]
        if isinstance(text, dict):
            text = text.get(self._locale.plural_form(values["count"]), text["other"])
        return self.format(text, **values)

    def named(self, table: str, name: str) -> str:
        """The text for a name that a gateway or a later release may have made up."""
        key = f"{table}.{name}"
        return self.say(key) if self.has(key) else self.say(f"{table}.unknown", name=name)

    def coded(self, name: str) -> str:
        """A status's code, which a terminal adds to its words since its tables show the code."""
        return f" ({name})" if self._iso_dates else ""

    def table(self, name: str) -> dict[str, Text]:
        """The texts of one table as they are written, for a page's script."""
        own = (key for key in self._texts if key.startswith(f"{name}."))
        return {key.partition(".")[2]: self._texts[key] for key in own}

    def format_field(self, value: Any, format_spec: str) -> str:
        if format_spec in _KINDS:
            return str(getattr(self, format_spec)(value))
        return format(value, format_spec)

    def number(self, value: Decimal | int | None) -> str:
        """With the decimals that it has."""
        text = "" if value is None else f"{Decimal(value):zf}"
        return text.replace(".", get_decimal_symbol(self._locale))

    def kwh(self, energy_wh: float | Decimal | None) -> str:
        if energy_wh is None:
            return ""
        return self.say("formats.kwh", value=kilo(float(energy_wh)))

    def wh(self, energy_wh: float) -> str:
        return self.say("formats.wh", value=round(energy_wh))

    def degrees(self, outdoor_cc: float | None) -> str:
        if outdoor_cc is None:
            return ""
        return self.say("formats.degrees", value=fixed(outdoor_cc / 100, 1))

    def share(self, part: float) -> str:
        return self.say("formats.percent", value=fixed(100 * part, 1))

    def hours(self, seconds: int) -> str:
        return self.say("formats.hours", value=(Decimal(seconds) / 3600).normalize())

    def money(self, amount: Decimal, currency: str) -> str:
        symbol = get_currency_symbol(currency, self._locale)
        return self.say("formats.money", value=amount, code=currency, symbol=symbol)

    def day(self, day: datetime.date) -> str:
        pattern = self.say("formats.iso_day" if self._iso_dates else "formats.day")
        return format_date(day, pattern, self._locale)

    def date(self, day: datetime.date) -> str:
        """Without its weekday."""
        if self._iso_dates:
            return day.isoformat()
        return format_date(day, self.say("formats.date"), self._locale)

    def local(self, time_s: int) -> datetime.datetime:
        if isinstance(self.zone, str):
            return datetime.datetime.fromtimestamp(time_s, zone_info(self.zone))
        return datetime.datetime.fromtimestamp(time_s + self.zone.offset_s(time_s), datetime.UTC)

    def clock(self, time_s: int) -> str:
        return self.local(time_s).strftime("%H:%M")

    def span(self, start_s: int, end_s: int) -> str:
        """A day and its hours. An end on a later day is marked."""
        day = self.local(start_s).date()
        is_overnight = self.local(end_s - 1).date() != day
        key = "formats.span_overnight" if is_overnight else "formats.span"
        return self.say(key, day=day, start=start_s, end=end_s)

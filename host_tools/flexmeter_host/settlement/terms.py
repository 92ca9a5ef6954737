"""The days, tariff and prices of one period."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from functools import cached_property

from flexmeter.events import MAX_EVENT_S
from flexmeter.settings import FIELDS
from flexmeter.units import DAY_S, SLOT_S
from flexmeter_host.calendars import make_calendar, zone_info
from flexmeter_host.errors import InputError
from flexmeter_host.settlement.prices import Prices
from flexmeter_host.settlement.tariff_file import parse_tariff, tariff_fields
from flexmeter_host.settlement.tariffs import Hourly, Span, Tariff

MAX_DAYS = 366
_LONGEST_PREHEAT_S = FIELDS["preheat_slots"][3] * SLOT_S
_EPOCH = date(1970, 1, 1)


@dataclass(frozen=True)
class Terms:
    """An event belongs to the period in which it starts."""

    first_day: date
    last_day: date
    """Inclusive."""
    timezone: str
    tariff: Tariff
    prices: Prices | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "timezone", zone_info(self.timezone).key)
        if not _EPOCH < self.first_day <= self.last_day < date(2100, 1, 1):
            raise InputError(
                f"period {self.first_day} to {self.last_day}: the last day must not be before the "
                "first, and both must lie in the years 1970 to 2099"
            )
        if (self.last_day - self.first_day).days >= MAX_DAYS:
            raise InputError(f"a period has at most {MAX_DAYS} days; split it")
        if isinstance(self.tariff, Hourly) and self.prices is None:
            raise InputError("an hourly tariff needs prices; give them with --prices")
        if not isinstance(self.tariff, Hourly) and self.prices is not None:
            raise InputError(f"a {self.tariff.kind} tariff uses no prices; leave out --prices")
        if self.prices and not self.prices.may_be_in(self.tariff.currency):
            raise InputError(
                f"{self.prices.source}: the prices are in {self.prices.currency} and the tariff "
                f"is in {self.tariff.currency}; convert the prices, or correct the tariff"
            )

    @property
    def id(self) -> str:
        return self.first_day.isoformat()

    @cached_property
    def from_s(self) -> int:
        return make_calendar(self.timezone).day_start((self.first_day - _EPOCH).days)

    @cached_property
    def until_s(self) -> int:
        return make_calendar(self.timezone).day_start((self.last_day - _EPOCH).days + 1)

    def require_prices(
        self, spans: list[Span], preheat_slots: Mapping[str, int] | None = None
    ) -> None:
        """For the longest rebound too, since a report that comes late can have one.

        `preheat_slots` has the longest pre-heating of each event.
        """
        if self.prices is None:
            return
        gaps: dict[int, str] = {}
        for span in reversed(spans):
            lead = (preheat_slots or {}).get(span.event, 0) * self.tariff.prices_preheat
            from_s = span.start_s - lead * SLOT_S
            missing = self.prices.missing(from_s, self.tariff.priced_until_s(span))
            gaps |= dict.fromkeys(missing, span.event)
        if gaps:
            first_s = min(gaps)
            is_before = any(s.event == gaps[first_s] and first_s < s.start_s for s in spans)
            more = len({slot_s // 3600 for slot_s in gaps}) - 1
            raise InputError(
                f"{self.prices.source}: has no price for {self.local(first_s)}, which event "
                f"{gaps[first_s]} or its {'pre-heat' if is_before else 'rebound'} needs"
                + (f", nor for {more} more hour{'s' * (more > 1)}" if more else "")
                + "; add what is missing"
            )

    def local(self, time_s: int) -> str:
        return datetime.fromtimestamp(time_s, zone_info(self.timezone)).isoformat(" ", "minutes")

    def to_json(self) -> str:
        """With every price that an event of the period could need."""
        prices = self.prices and {
            slot_s: str(price)
            for slot_s, price in self.prices.between(
                self.from_s - _LONGEST_PREHEAT_S, self.until_s + MAX_EVENT_S + DAY_S
            )
        }
        days = {"first_day": self.id, "last_day": self.last_day.isoformat()}
        rules = {"timezone": self.timezone, "tariff": tariff_fields(self.tariff)}
        return json.dumps(days | rules | {"prices_per_kwh": prices})

    @classmethod
    def from_json(cls, text: str) -> "Terms":
        stored = json.loads(text)
        prices = stored["prices_per_kwh"]
        return cls(
            date.fromisoformat(stored["first_day"]),
            date.fromisoformat(stored["last_day"]),
            stored["timezone"],
            parse_tariff(json.dumps(stored["tariff"])),
            None if prices is None else Prices({int(s): Decimal(p) for s, p in prices.items()}),
        )

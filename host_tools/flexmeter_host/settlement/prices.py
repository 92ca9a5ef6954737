"""Energy prices on the 15-minute grid."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from decimal import Decimal

from flexmeter.units import SLOT_S

_SHARED = {"$": ("AUD", "CAD", "NZD", "SGD", "USD"), "kr": ("DKK", "ISK", "NOK", "SEK")}


@dataclass(frozen=True)
class Price:
    start_s: int
    end_s: int
    per_kwh: Decimal


@dataclass(frozen=True)
class Prices:
    per_kwh: Mapping[int, Decimal] = field(default_factory=dict)
    """By the UTC start of each slot that has a price."""
    source: str = "prices"
    currency: str | None = None
    """Where the file names one: its code, or `$` or `kr`, which several currencies share."""

    def may_be_in(self, currency: str) -> bool:
        return self.currency in (None, currency) or currency in _SHARED.get(self.currency or "", ())

    def missing(self, start_s: int, end_s: int) -> list[int]:
        return [slot_s for slot_s in range(start_s, end_s, SLOT_S) if slot_s not in self.per_kwh]

    def runs(self) -> list[Price]:
        """Slots with one price are one run, up to the end of their hour."""
        runs: list[Price] = []
        for slot_s, price in sorted(self.per_kwh.items()):
            last = runs[-1] if runs and slot_s % 3600 else None
            goes_on = last is not None and (last.end_s, last.per_kwh) == (slot_s, price)
            start_s = runs.pop().start_s if goes_on else slot_s
            runs.append(Price(start_s, slot_s + SLOT_S, Decimal(f"{price.normalize():f}")))
        return runs

    def between(self, start_s: int, end_s: int) -> Iterable[tuple[int, Decimal]]:
        return sorted(item for item in self.per_kwh.items() if start_s <= item[0] < end_s)

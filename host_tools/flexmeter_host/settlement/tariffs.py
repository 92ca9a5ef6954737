"""What each tariff pays for one event, exactly and before rounding. No database."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from math import lcm
from typing import ClassVar, NamedTuple

from flexmeter.events import DECREASE
from flexmeter.units import HOUR_SLOTS, SLOT_S
from flexmeter_host.settlement.prices import Prices
from flexmeter_host.settlement.savings import QuadraticCost, incentive


class Span(NamedTuple):
    """An event, as far as money is concerned."""

    event: str
    start_s: int
    end_s: int
    direction: str

    def delivered_wh(self, reduction_wh: int) -> int:
        return reduction_wh if self.direction == DECREASE else -reduction_wh


class Measured(NamedTuple):
    """One home's event."""

    baseline_wh: int
    actual_wh: int
    reduction_w: Sequence[int] = ()
    """Baseline less actual, by slot from the event's start."""
    rebound_w: Sequence[int] = ()
    """Actual less baseline, by slot from the event's end; zero until the rebound starts."""
    preheat_w: Sequence[int] = ()
    """Actual less baseline, by slot up to the event's start."""
    start_s: int | None = None
    """Where the home has a time of its own, its slots count from that."""


class Pay(NamedTuple):
    credit: Fraction
    penalty: Fraction = Fraction()
    excuse: str | None = None
    """A key of `records.REASONS`, where the tariff has left this home out."""


class NotPayable(Exception):
    """The tariff pays no home for this event. The argument is a key of `records.REASONS`."""


@dataclass(frozen=True, kw_only=True)
class Tariff:
    kind: ClassVar[str]
    currency: str
    name: str = ""
    decimals: int = 2
    allow_negative: bool = False
    """Whether an event can cost a home money."""
    net_over_period: bool = False
    """Whether a home's negative events are set against its other events of the period."""

    @property
    def prices_preheat(self) -> bool:
        return False

    @property
    def rebound_slots(self) -> int:
        """For how long after an event the rebound is priced."""
        return 0

    def priced_until_s(self, span: Span) -> int:
        """The tariff needs prices from the event's start to here."""
        return span.start_s

    def pay(self, span: Span, homes: Sequence[Measured], prices: Prices) -> Iterator[Pay]:
        """For each of the homes that count, in order. It raises NotPayable when called."""
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class Rebate(Tariff):
    """A fixed rate for each kWh moved in the direction that was asked for."""

    kind = "rebate"
    rate_per_kwh: Decimal
    increase_rate_per_kwh: Decimal | None = None

    def pay(self, span: Span, homes: Sequence[Measured], prices: Prices) -> Iterator[Pay]:
        rate = self.rate_per_kwh if span.direction == DECREASE else self.increase_rate_per_kwh
        if rate is None:
            raise NotPayable("direction_not_paid")
        per_wh = Fraction(rate) / 1000
        return (Pay(per_wh * span.delivered_wh(h.baseline_wh - h.actual_wh)) for h in homes)


@dataclass(frozen=True, kw_only=True)
class Hourly(Tariff):
    """The reduction at each slot's price, less the rebound and the pre-heat at their own.

    These are equations 6 and 7 of the paper that docs/settlement.md names, with pre-heat charged as
    rebound is. All keep their signs, so they hold for an increase and for negative prices.
    """

    kind = "hourly"
    rebound_hours: int = 4
    rebound_factor: Decimal = Decimal(1)

    @property
    def rebound_slots(self) -> int:
        return self.rebound_hours * HOUR_SLOTS if self.rebound_factor else 0

    @property
    def prices_preheat(self) -> bool:
        return bool(self.rebound_factor)

    def priced_until_s(self, span: Span) -> int:
        return span.end_s + self.rebound_slots * SLOT_S

    def pay(self, span: Span, homes: Sequence[Measured], prices: Prices) -> Iterator[Pay]:
        until_s = self.priced_until_s(span)
        if prices.missing(span.start_s, until_s):
            raise NotPayable("no_price")
        from_s, longest = span.start_s, max((len(home.preheat_w) for home in homes), default=0)
        while from_s > span.start_s - longest * SLOT_S and from_s - SLOT_S in prices.per_kwh:
            from_s -= SLOT_S
        per_kwh = [Fraction(prices.per_kwh[s]) for s in range(from_s, until_s, SLOT_S)]
        # Whole numbers over one denominator add up far faster than fractions.
        scale = lcm(*(price.denominator for price in per_kwh))
        whole = [int(price * scale) for price in per_kwh]
        slots = (span.end_s - span.start_s) // SLOT_S
        unit = Fraction(1, scale * 1000 * HOUR_SLOTS)
        rebound_unit = unit * Fraction(self.rebound_factor)

        def pay_one(home: Measured) -> Pay:
            start = ((home.start_s or span.start_s) - from_s) // SLOT_S
            end = start + (len(home.reduction_w) if home.start_s else slots)
            during, after = whole[start:end], whole[end : end + self.rebound_slots]
            preheat_w = home.preheat_w if self.prices_preheat else ()
            if (first := start - len(preheat_w)) < 0:
                return Pay(Fraction(), excuse="no_price")
            shifted = _dot(home.rebound_w, after) + _dot(preheat_w, whole[first:start])
            return Pay(unit * _dot(home.reduction_w, during), rebound_unit * shifted)

        return map(pay_one, homes)


@dataclass(frozen=True, kw_only=True)
class SharedSavings(Tariff):
    """A share of what the fleet's reduction saves, on the cost a1 L² + a2 L + a3 of L kWh."""

    kind = "shared_savings"
    share: Decimal
    a1: Decimal
    a2: Decimal = Decimal(0)
    a3: Decimal = Decimal(0)

    def pay(self, span: Span, homes: Sequence[Measured], prices: Prices) -> Iterator[Pay]:
        if span.direction != DECREASE:
            raise NotPayable("direction_not_paid")
        cost = QuadraticCost(Fraction(self.a1), Fraction(self.a2), Fraction(self.a3))
        sharing = homes
        if (unit_costs := _unit_costs(cost, homes)) is None:
            # One home's export must not leave all the others unpaid.
            sharing = [home for home in homes if not _exports(home)]
            unit_costs = _unit_costs(cost, sharing)
        if unit_costs is None:
            raise NotPayable("no_cost")
        share = Fraction(self.share)
        return (
            Pay(Fraction(), excuse="no_cost")
            if sharing is not homes and _exports(home)
            else Pay(incentive(share, _kwh(home.baseline_wh), _kwh(home.actual_wh), unit_costs))
            for home in homes
        )


def _unit_costs(
    cost: QuadraticCost[Fraction], homes: Sequence[Measured]
) -> tuple[Fraction, Fraction] | None:
    baseline_wh = sum(home.baseline_wh for home in homes)
    return cost.unit_costs(_kwh(baseline_wh), _kwh(sum(home.actual_wh for home in homes)))


def _exports(home: Measured) -> bool:
    return min(home.baseline_wh, home.actual_wh) < 0


def _kwh(energy_wh: int) -> Fraction:
    return Fraction(energy_wh, 1000)


def _dot(power_w: Sequence[int], prices: Sequence[int]) -> int:
    """Over the slots that both have."""
    return sum(watts * price for watts, price in zip(power_w, prices, strict=False))

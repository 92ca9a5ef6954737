"""Tariffs, periods and past events for tests of settlement."""

from datetime import date, timedelta
from decimal import Decimal

from flexmeter_host.aggregator.programme import events
from flexmeter_host.settlement.prices import Prices
from flexmeter_host.settlement.tariffs import Hourly, Rebate, SharedSavings
from flexmeter_host.settlement.terms import Terms
from support.fleet import HOUR, MONDAY, event

DAY = 24 * HOUR
REBATE = Rebate(currency="EUR", rate_per_kwh=Decimal("0.25"))
HOURLY = Hourly(currency="EUR")
SHARED = SharedSavings(
    currency="EUR", share=Decimal("0.5"), a1=Decimal("0.1"), a2=Decimal("0.2"), a3=Decimal(3)
)


def prices(*per_kwh, hour=17):
    """One price an hour, from that hour of the Monday."""
    start_s = MONDAY + hour * HOUR
    return Prices({start_s + n * 900: Decimal(per_kwh[n // 4]) for n in range(4 * len(per_kwh))})


def terms(first=0, last=None, tariff=REBATE, prices=None, tz="UTC"):
    """Days count from the Monday."""
    days = (date(2022, 3, 7) + timedelta(n) for n in (first, first if last is None else last))
    return Terms(*days, tz, tariff, prices)


def past_event(db, *arguments, homes=None, **keywords):
    made = event(*arguments, **keywords)
    events.create(db, made, homes=homes, allow_past=True)
    return made


def amounts(lines):
    return {line.home: (line.reason, str(line.amount)) for line in lines}

"""Payment error and cost per kW of a rebate, for each baseline method.

On a day without events the true baseline is known. A load impact is taken off that day's load, and
each method's rebates are compared with those that the true baseline would give.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import astuple, dataclass

import numpy as np

from flexmeter.events import DECREASE, Event
from flexmeter.settings import Settings
from flexmeter.units import HOUR_SLOTS, SLOT_S
from flexmeter_host.errors import InputError
from flexmeter_host.output.formats import iso_stamp
from flexmeter_host.parallel import Progress
from flexmeter_host.studies.economics import energies
from flexmeter_host.studies.economics.energies import Energies
from flexmeter_host.studies.economics.proxies import LATEST, load_impact, pair_events
from flexmeter_host.studies.economics.rebate_fit import Rebate, RebateFits
from flexmeter_host.studies.fleet import Fleet


@dataclass(frozen=True)
class Bill:
    """One method's, for one event or summed over events."""

    paid: float
    ideal: float
    """What the true baseline would have paid."""
    misplaced: float
    """The sum of each home's payment error, whatever its sign."""
    shown_kw: float
    """The mean reduction that the baseline shows."""
    true_kw: float

    @property
    def payment_error(self) -> float:
        return self.paid - self.ideal

    @property
    def cost_per_kw(self) -> float:
        """For a kW that the baseline shows. NaN where it shows no reduction."""
        return self.paid / self.shown_kw if self.shown_kw > 0 else np.nan

    @property
    def cost_per_true_kw(self) -> float:
        return self.paid / self.true_kw if self.true_kw > 0 else np.nan

    @classmethod
    def total(cls, bills: Iterable["Bill"]) -> "Bill":
        return cls(*np.sum([astuple(bill) for bill in bills], axis=0).tolist())


@dataclass(frozen=True, eq=False)
class RebateStudy:
    events: list[Event]
    impacts: list[float]
    """For each event: the share of load that is taken off its proxy."""
    proxy: Energies
    real: Energies | None
    """None where the impact was assumed."""
    bills: dict[str, list[Bill]]
    """By method, for each event."""
    skipped: list[str]

    def total(self, method: str) -> Bill:
        return Bill.total(self.bills[method])

    def shown_impact(self, method: str, event: int | None = None) -> float:
        """What that method makes of the real events, or of one. NaN without them."""
        if self.real is None:
            return np.nan
        rows = slice(None) if event is None else slice(event, event + 1)
        return load_impact(self.real.baselines_kwh[method][rows], self.real.load_kwh[rows])


def rebate_study(
    fleet: Fleet,
    rebate: Rebate | RebateFits,
    methods: Sequence[str | Settings] = energies.METHODS,
    *,
    paid_on: str | Settings = "mid4of6",
    proxy: str = LATEST,
    impact: float | None = None,
    hours: str = energies.HOURS,
    progress: Progress | None = None,
) -> RebateStudy:
    """Each decrease event's impact, by `paid_on`, goes on its proxy. `progress` counts homes.

    With `impact`, that share is taken off `hours` on every day without events instead.
    """
    named = energies.named_methods(methods)
    rule: Callable[[str], Rebate] = (
        rebate.of if isinstance(rebate, RebateFits) else lambda _: rebate
    )
    if impact is None:
        (own,) = energies.named_methods([paid_on]).values()
        pairs = pair_events(fleet, named, own, proxy, progress)
        impacts = pairs.impacts.tolist()
        bills = bills_of(pairs.proxy, impacts, [rule(event.id) for event in pairs.events])
        return RebateStudy(pairs.events, impacts, pairs.proxy, pairs.real, bills, pairs.skipped)
    if not 0 <= impact <= 1:
        raise InputError("--impact: must be from 0 to 1, such as 0.2 for a fifth")
    found = energies.placebo_energies(fleet, named, hours, progress)
    if not (days := len(found.load_kwh)):
        raise InputError(
            "the study needs 1 day without events on which the methods have a baseline, and there "
            f"is none; {energies.HISTORY_HINT}"
        )
    windows = zip(found.windows.starts_s.tolist(), found.windows.counts.tolist(), strict=True)
    events = [Event(iso_stamp(s), s, s + count * SLOT_S, DECREASE) for s, count in windows]
    bills = bills_of(found, [impact] * days, [rule("")] * days)
    return RebateStudy(events, [impact] * days, found, None, bills, [])


def bills_of(
    proxy: Energies, impacts: Sequence[float], rebates: Sequence[Rebate]
) -> dict[str, list[Bill]]:
    """By method, for each window with its impact and rebate."""
    bills: dict[str, list[Bill]] = {method: [] for method in proxy.baselines_kwh}
    for row, (homes, impact, rebate) in enumerate(
        zip(proxy.counted, impacts, rebates, strict=True)
    ):
        true_kwh, hours = proxy.load_kwh[row, homes], proxy.windows.counts[row] / HOUR_SLOTS
        actual_kwh = energies.after_reduction(true_kwh, impact)
        ideal, true_kw = rebate(true_kwh - actual_kwh), (true_kwh - actual_kwh).sum() / hours
        for method, baseline_kwh in proxy.baselines_kwh.items():
            shown_kwh = baseline_kwh[row, homes] - actual_kwh
            paid = rebate(shown_kwh)
            money = paid.sum(), ideal.sum(), np.abs(paid - ideal).sum()
            bills[method].append(Bill(*map(float, (*money, shown_kwh.sum() / hours, true_kw))))
    return bills

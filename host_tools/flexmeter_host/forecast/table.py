"""Forecasts as a table, and what a reader must know of them."""

from collections import Counter
from collections.abc import Iterator, Sequence

from flexmeter.assess import OK
from flexmeter.events import DECREASE
from flexmeter.units import HOUR_SLOTS
from flexmeter_host.forecast.outlook import Outlook, Total
from flexmeter_host.output.formats import counted, kilo
from flexmeter_host.output.reasons import NO_OFFER, STATUSES

FLEET = "fleet"
FORECAST_COLUMNS = (
    *("home", "event", "status", "baseline_kwh", "firm_kwh", "shed_kwh", "firm_shed_kwh"),
    *("firm_shed_kw", "rebound_kwh", "homes"),
)
REASONS = STATUSES | NO_OFFER
UNEVEN = (
    "not every home sheds for the whole window, so the firm figure is a mean that some slots fall "
    "far below; `flexmeter events choose --preview` gives what is firm in every slot"
)


def forecast_rows(outlooks: Sequence[Outlook]) -> Iterator[list[object]]:
    """Each event's homes, and then their sum."""
    for outlook in outlooks:
        for home in outlook.homes:
            yield _row(home.home, outlook, home.status, outlook.total([home]))
        yield _row(FLEET, outlook, fleet_status(outlook), outlook.total())


def fleet_status(outlook: Outlook) -> str:
    """`ok` if any home is, or else the commonest reason."""
    statuses = Counter(home.status for home in outlook.homes)
    return OK if OK in statuses else statuses.most_common(1)[0][0] if statuses else "no_homes"


def forecast_remarks(outlooks: Sequence[Outlook]) -> Iterator[str]:
    homes = [(home, outlook.window) for outlook in outlooks for home in outlook.homes]
    for status, count in Counter(home.status for home, _ in homes if home.status != OK).items():
        first, window = next(each for each in homes if each[0].status == status)
        yield (
            f"{count} of {len(homes)} rows are {status}, and not in the fleet's sum: "
            f"{'; '.join(filter(None, REASONS[status]))} "
            f"(first: home {first.home!r}, event {window.id!r})"
        )
    if shedding := [home for home, w in homes if home.status == OK and w.direction == DECREASE]:
        if not shedding[0].response:
            yield "no earlier event shows what the homes shed; assume a share with --shed-pct"
        elif not outlooks[0].events:
            yield "what the homes shed is assumed, and no event has shown it yet"
        else:
            yield f"what the homes shed rests on {counted(outlooks[0].events, 'earlier event')}"
    if any(outlook.is_uneven for outlook in outlooks):
        yield UNEVEN
    if any(home.status == OK for home, _ in homes):
        yield "firm figures take the temperatures as true; a real weather forecast will do worse"


def _row(home: str, outlook: Outlook, status: str, total: Total | None) -> list[object]:
    if total is None:
        return [home, outlook.window.id, status, *[None] * 6, 0]
    firm_w = total.firm_shed_wh and total.firm_shed_wh * HOUR_SLOTS / outlook.window.slots
    figures = (total.baseline_wh, total.firm_wh, total.shed_wh, total.firm_shed_wh, firm_w)
    return [home, outlook.window.id, status, *map(kilo, (*figures, total.rebound_wh)), total.homes]

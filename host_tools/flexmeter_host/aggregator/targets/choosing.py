"""Chooses homes for a target from the fleet's outlook. It only reads."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import sqlalchemy as sa

from flexmeter.assess import OK
from flexmeter.events import DECREASE, MAX_EVENT_S
from flexmeter.units import DAY_S, SLOT_S
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.forecasts import fleet, offers
from flexmeter_host.aggregator.forecasts.limits import Block
from flexmeter_host.aggregator.programme import assign, release
from flexmeter_host.aggregator.programme.homes import matching
from flexmeter_host.aggregator.programme.standing import FILTERS, OWN_END_S, OWN_START_S
from flexmeter_host.aggregator.schema import assignments, events, homes
from flexmeter_host.aggregator.targets import earlier
from flexmeter_host.aggregator.targets.choices import (
    CHOSEN,
    CONTROL,
    COVER,
    RESERVE,
    Figures,
    HomeChoice,
)
from flexmeter_host.aggregator.targets.plan import Plan, Queue, best_plan, reachable_w
from flexmeter_host.aggregator.targets.wish import Wish
from flexmeter_host.errors import InputError
from flexmeter_host.forecast.outlook import HomeOutlook, Outlook
from flexmeter_host.forecast.response import USUAL_REBOUND
from flexmeter_host.output.formats import counted

SEASON_S = 180 * DAY_S
_LEAST_SHED_W = 50
_MOST_REBOUND = 1.5
_WORTH_A_NOTE = 0.02  # of the target


@dataclass(frozen=True, kw_only=True)
class Choice:
    """Where the target is out of reach, the homes are those for what is reachable."""

    wish: Wish
    figures: Figures
    homes: list[HomeChoice]
    """In the order of the queue, and then those that are not in it."""
    is_in_reach: bool
    rebound: release.Rebound
    replacing: str | None = None
    awaited: int = 0
    """Gateways that have yet to answer with an offer."""

    @property
    def reachable_w(self) -> int:
        return self.figures.reachable_w

    @property
    def shortfall(self) -> str | None:
        if self.is_in_reach:
            return None
        offering = sum(home.place is not None for home in self.homes)
        waiting = f"; {counted(self.awaited, 'gateway')} may yet answer" if self.awaited else ""
        return (
            f"a target of {self.wish.target_w / 1000:,.10g} kW is out of reach: "
            f"{self.reachable_w / 1000:,.10g} kW is firm in every slot, from the {offering} of "
            f"{counted(len(self.homes), 'home')} that offer something{waiting}"
        )


def choose(
    db: Database,
    wish: Wish,
    replacing: str | None = None,
    besides: Sequence[Choice] = (),
) -> Choice:
    """From the offers that have come so far. The homes of the event `replacing` count as free.

    The choices `besides` are about to be entered too, and so use up their homes' limits.
    """
    coming: dict[str, list[Block]] = {}
    for other in besides:
        for each in other.homes:
            if each.start_s and each.end_s:
                coming.setdefault(each.home, []).append(Block(each.start_s, each.end_s))
    awaited = offers.awaited(db, wish.window)
    outlook = fleet.outlook(
        db,
        wish.window,
        wish.group,
        assumed_share=wish.assumed_share,
        ignoring=replacing,
        release_s=wish.release_slots * SLOT_S,
        besides=coming,
    )
    everyone = sa.select(homes.c.id).where(~homes.c.retired)
    with db.read() as connection:
        everyone = everyone.where(*matching(connection, wish.group, ""))
        # The outlook knows nothing of the hours of the release, nor of this event's opt-outs.
        busy = assign.is_busy(connection, wish.event(replacing or ""), homes.c.id)
        barred = dict.fromkeys(connection.scalars(everyone.where(busy)), "booked")
        declined = assignments.c.event == replacing, assignments.c.opt_out_s.is_not(None)
        opted_out = connection.scalars(sa.select(assignments.c.home).where(*declined))
        barred |= dict.fromkeys(opted_out, "opted_out")
        controls = set(connection.scalars(everyone.where(assign.IS_CONTROL)))
        metered = set(connection.scalars(everyone.where(homes.c.metered)))
        served_s = _served_s(connection, wish.start_s, replacing)
    listed = [
        HomeOutlook(home=each.home, status=barred[each.home])
        if each.status == OK and each.home in barred
        else each
        for each in outlook.homes
        if each.home not in controls
    ]
    listed += [HomeOutlook(home=home, status=CONTROL) for home in controls]
    replaced = {replacing, *(other.replacing for other in besides)}
    follows = earlier.booked_before(db, wish.window, but=replaced)
    for other in besides:
        if earlier.leads_up_to(other.wish.start_s, other.wish.end_s, wish.window):
            follows += other.homes
    choice = choose_from(replace(outlook, homes=listed), wish, served_s, follows)
    found = [
        replace(each, reason="spare") if each.reason == RESERVE and each.home in metered else each
        for each in choice.homes
    ]
    return replace(choice, homes=found, replacing=replacing, awaited=awaited)


def choose_from(
    outlook: Outlook, wish: Wish, served_s: Mapping[str, int], follows: Sequence[HomeChoice] = ()
) -> Choice:
    """`choose` without a database. `served_s` is each home's time in the season's events.

    The rebound of the turns that it `follows` counts against the target, for the outlook's homes.
    """
    ours = {each.home for each in outlook.homes}
    offering = [each for each in outlook.homes if each.status == OK]
    if any(each.response is None for each in offering):
        raise InputError(
            "no event has shown yet what share of their load the homes shed; assume one with "
            "--shed-pct"
        )
    means_w = outlook.sheds(offering).expected_w.mean(axis=1)
    useful = [
        each for each, mean_w in zip(offering, means_w, strict=True) if mean_w >= _LEAST_SHED_W
    ]
    useful.sort(
        key=lambda each: (served_s.get(each.home, 0), release.by_lot(wish.start_s, each.home))
    )
    limits = [each.block_slots or MAX_EVENT_S // SLOT_S for each in useful]
    rebound = release.Rebound(_rebound_share(useful), outlook.outdoor_c)
    queue = Queue(
        sheds=outlook.sheds(useful),
        block_slots=np.array(limits, np.int64),
        rebound=rebound,
        against_w=earlier.rebound_w(follows, ours, wish.window, rebound),
    )
    is_in_reach = Plan(queue, wish.target_w).is_enough
    most_w = max(reachable_w(queue), wish.target_w * is_in_reach)
    aim_w = min(wish.target_w, most_w) or wish.target_w  # where nothing is firm, all do their best
    plan = best_plan(queue, aim_w, wish.release_slots, wish.follow and is_in_reach)
    queued = [
        HomeChoice(
            home=each.home,
            reason=RESERVE if not last else CHOSEN if first < plan.slots else COVER,
            served_s=served_s.get(each.home, 0),
            place=index + 1,
            block_slots=limits[index],
            shed_w=np.rint(queue.sheds.expected_w[index]).astype(int).tolist(),
            start_s=wish.start_s + first * SLOT_S if last else None,
            end_s=wish.start_s + last * SLOT_S if last else None,
        )
        for index, (each, first, last) in enumerate(
            zip(useful, plan.first.tolist(), plan.last.tolist(), strict=True)
        )
    ]
    names = {each.home for each in useful}
    others = [
        HomeChoice(
            home=each.home,
            reason="sheds_little" if each.status == OK else each.status,
            served_s=served_s.get(each.home, 0),
        )
        for each in sorted(outlook.homes, key=lambda each: each.home)
        if each.home not in names
    ]
    return Choice(
        wish=wish,
        figures=_figures(plan, wish, most_w, outlook, queue.against_w),
        homes=queued + others,
        is_in_reach=is_in_reach,
        rebound=queue.rebound,
    )


def _figures(
    plan: Plan, wish: Wish, most_w: int, outlook: Outlook, earlier_w: Sequence[int]
) -> Figures:
    slots = range(wish.window.slots)
    notes = []
    if plan.taken and not outlook.events:
        notes.append("The share that homes shed is assumed: no event has shown it.")
    if plan.taken and (plan.last > 0).all() and plan.first.max() < plan.slots:
        notes.append("No home is left in reserve.")
    if plan.taken and wish.release_slots and plan.last.max() <= plan.slots:
        notes.append(
            "All are released at the end: with these homes, steps would not lower the peak."
        )
    if plan.has_handover:
        notes.append(
            "After the handover, the firm figure rests on a model of the rebound, which the server "
            "corrects as homes report theirs. Delivery is less steady then, most of all in mild "
            "weather."
        )
    if max(earlier_w) > _WORTH_A_NOTE * wish.target_w:
        notes.append(
            "The homes also make up for an earlier event's rebound, of up to "
            f"{max(earlier_w) / 1000:,.1f} kW. This event's own delivery will be that much higher."
        )
    return Figures(
        start_s=wish.start_s,
        target_w=wish.target_w,
        reachable_w=most_w,
        expected_w=[round(plan.expected_w(slot)) for slot in slots],
        firm_w=[round(plan.firm_w(slot)) for slot in slots],
        homes=[int(((plan.first <= slot) & (slot < plan.last)).sum()) for slot in slots],
        rebound_peak_w=round(plan.peak_w()),
        notes=notes,
        outdoor_c=outlook.outdoor_c,
    )


def _rebound_share(offering: list[HomeOutlook]) -> float:
    known = (each.response.rebound for each in offering if each.response)
    measured = next((each for each in known if each is not None), USUAL_REBOUND)
    return min(measured, _MOST_REBOUND)


def _served_s(connection: sa.Connection, start_s: int, replacing: str | None) -> dict[str, int]:
    """Events that are still to come count too, so that a week chosen in one go is fair."""
    query = (
        sa.select(assignments.c.home, sa.cast(sa.func.sum(OWN_END_S - OWN_START_S), sa.BigInteger))
        .join(events, events.c.id == assignments.c.event)
        .where(events.c.start_s >= start_s - SEASON_S, events.c.id != (replacing or ""))
        .where(events.c.direction == DECREASE, ~events.c.cancelled)
        .where(~assignments.c.withdrawn, FILTERS["participant"])
        .group_by(assignments.c.home)
    )
    return dict(connection.execute(query).all())

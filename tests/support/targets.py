"""A fleet whose gateways have made offers, and that answers like real ones."""

from flexmeter.events import Event
from flexmeter_host.aggregator.forecasts import fleet as forecasts
from flexmeter_host.aggregator.programme import dispatch, homes
from flexmeter_host.aggregator.results import outcomes
from flexmeter_host.aggregator.targets import booking, reserves
from flexmeter_host.aggregator.targets.choosing import choose
from flexmeter_host.aggregator.targets.wish import Wish
from support import fleet
from support.outlooks import offer

START = fleet.MONDAY + 17 * fleet.HOUR
SLOT = 900
NAMES = [f"h{number:02}" for number in range(40)]


def wish(target_kw=20, hours=1, start_s=START, **terms):
    return Wish.of(start_s, start_s + round(hours * fleet.HOUR), target_kw, shed_pct=100, **terms)


def hear(db, names=NAMES):
    fleet.deliver(db, "health", *(fleet.health(name, time=db.now_s()) for name in names))


def make_offers(db, wanted, names=NAMES, replacing=None, **changes):
    """Each home offers 2 kW, for two hours at most."""
    homes.register(db, names)
    hear(db, names)
    forecasts.ask(db, wanted.window, ignoring=replacing)
    fleet.deliver(db, "offer", *(offer(name, 2000, wanted.window, **changes) for name in names))


def booked(db, wanted, name="e", **changes):
    make_offers(db, wanted, **changes)
    choice = choose(db, wanted)
    booking.book(db, name, choice)
    return choice


def confirm(db, but=()):
    """Gives the messages that went out, by home."""
    sent = {}
    while batch := dispatch.take_due(db):
        sent |= {home: message for home, _, message in fleet.decoded(batch)}
    answers = [
        fleet.receipt(home, each["event"], each["rev"], opt_out=each.get("opt_out", False))
        for home, each in sent.items()
        if home not in but
    ]
    fleet.deliver(db, "receipt", *answers)
    return sent


def parts(db, event="e"):
    return {each.home: each for each in outcomes.find(db, event=event, only="participant")}


def spans(db, event="e"):
    """Each home's own slots from START."""
    return {
        home: ((each.start_s - START) // SLOT, (each.end_s - START) // SLOT)
        for home, each in parts(db, event).items()
    }


def run_to(db, slot, shed_w=2000, silent=(), returned_w=None):
    """Five minutes into that slot, with the progress so far. Gives the homes that are called.

    With `returned_w`, homes that have been released tell of a rebound of that power.
    """
    db.clock.now_s, before = START + slot * SLOT + 300, parts(db)
    hear(db)
    for home, each in before.items():
        done = (min(db.now_s(), each.end_s - 1) - each.start_s) // SLOT
        if done > 0 and home not in silent:
            powers = {"baseline_w": [2000] * done, "actual_w": [2000 - shed_w] * done}
            fleet.deliver(db, "progress", {"home": home, "event": "e", "rev": each.rev, **powers})
        since, held = (db.now_s() - each.end_s) // SLOT, (each.end_s - each.start_s) // SLOT
        if returned_w and since > 0:
            powers = {"baseline_w": [2000] * held, "actual_w": [2000 - shed_w] * held}
            powers["after_baseline_w"] = [2000] * since
            powers["after_actual_w"] = [2000 + returned_w] * since
            fleet.deliver(db, "rebound", {"home": home, "event": "e", "rev": each.rev, **powers})
    reserves.keep_on_target(db)
    return sorted(set(parts(db)) - set(before))


def report_all(db, event="e", **changes):
    """2 kW shed over each home's own time, and then 400 W and 200 W of rebound."""
    reports = [
        fleet.report(
            home,
            Event(event, each.start_s, each.end_s, each.direction),
            2000,
            0,
            each.rev,
            **changes,
        )
        for home, each in parts(db, event).items()
    ]
    fleet.deliver(db, "report", *reports)

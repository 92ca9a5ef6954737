"""Previews and closes a period."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from decimal import Decimal

from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.errors import Conflict
from flexmeter_host.aggregator.meters import assessing
from flexmeter_host.aggregator.programme import lookup
from flexmeter_host.errors import InputError
from flexmeter_host.settlement import closed, ledger
from flexmeter_host.settlement.draft import Draft
from flexmeter_host.settlement.lines import Balances
from flexmeter_host.settlement.records import Line, Period, Settlement
from flexmeter_host.settlement.tally import Tally
from flexmeter_host.settlement.terms import Terms

Progress = Callable[[int, int], object]
"""Is told how many events are done, and of how many."""


def preview(
    db: Database,
    terms: Terms,
    home: str | None = None,
    with_lines: bool = False,
    *,
    progress: Progress | None = None,
) -> Settlement:
    """What closing would store now. The period may still be running.

    It writes nothing but the reports from meter files that were waiting to be made.

    `home` keeps that home's statement and lines alone. Otherwise lines are kept only `with_lines`,
    since they take memory.
    """
    if home is not None:
        with db.read() as connection:
            lookup.require_homes(connection, [home])
    assessing.catch_up(db)
    plan, tally = ledger.make_plan(db, terms), Tally(terms)
    kept: list[Line] = []
    for _, settled in _settle_all(db, plan, tally, progress):
        if with_lines or home is not None:
            kept += [line for line in settled.lines if home in (None, line.home)]
    kept.sort(key=lambda line: line.home)
    statements = [each for each in tally.statements() if home in (None, each.home)]
    prices = terms.prices.runs() if terms.prices else ()
    return Settlement(tally.period(plan.warnings()), statements, kept, home, prices)


def fixed_by(db: Database, terms: Terms) -> str | None:
    """What closing a period on these terms would fix for good, if it is the first."""
    if closed.find(db):
        return None
    return (
        f"This is the first period. Closing it fixes the currency ({terms.tariff.currency}), the "
        f"decimals of an amount ({terms.tariff.decimals}) and the time zone "
        f"({terms.timezone}) of all later periods, for good."
    )


def close(
    db: Database,
    terms: Terms,
    expect_total: Decimal | None = None,
    *,
    progress: Progress | None = None,
) -> Period:
    """Stores the period for good, whole or not at all, with corrections of earlier ones.

    `expect_total` is that of the preview which was approved.
    """
    _plan_to_close(db, terms)  # Bad terms must not disturb a close that is running.
    assessing.catch_up(db)
    draft, tally = Draft(db, terms), Tally(terms)
    try:
        plan = _plan_to_close(db, terms)  # Only from here on can no other period close.
        for event, settled in _settle_all(db, plan, tally, progress):
            draft.add_event(event, settled.version, settled.lines)
        period = tally.period(plan.warnings(), db.now_s())
        if expect_total is not None and period.total != expect_total:
            raise Conflict(
                f"the total is {period.total} {period.currency} and not {expect_total}, so nothing "
                "was closed; preview the period again"
            )
        draft.close(period, tally.statements())
    except InputError:  # After any other error the database may be gone. The next close sweeps.
        draft.abandon()
        raise
    return period


def _settle_all(
    db: Database, plan: ledger.Plan, tally: Tally, progress: Progress | None
) -> Iterator[tuple[str, ledger.EventLines]]:
    tell = progress or (lambda *_: None)
    balances: dict[str, Balances] = defaultdict(dict)  # by the period that an event belongs to
    for done, job in enumerate(plan.jobs):
        tell(done, len(plan.jobs))
        settled = ledger.settle(db, job, balances[job.terms.id])
        db.give_way()
        tally.add(settled.lines, settled.made)
        yield job.event, settled
    tell(len(plan.jobs), len(plan.jobs))


def _plan_to_close(db: Database, terms: Terms) -> ledger.Plan:
    if db.now_s() < terms.until_s:
        raise Conflict(f"the period runs until {terms.local(terms.until_s)}; close it after that")
    plan = ledger.make_plan(db, terms)
    if plan.unfinished:
        raise Conflict(f"event {plan.unfinished[0]} is still running; close the period after it")
    return plan

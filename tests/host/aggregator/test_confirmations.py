"""Nothing counts as confirmed until the gateway has said so."""

from flexmeter.units import DAY_S
from flexmeter_host.aggregator.programme import dispatch, events, homes
from flexmeter_host.aggregator.results import outcomes, receipts
from support.fleet import HOUR, deliver, event, receipt

E = event(hours=3)


def confirmed_by_all(db):
    events.create(db, E)
    dispatch.take_due(db)
    deliver(db, "receipt", *map(receipt, "abc"))


def states(db):
    return [each.receipt for each in outcomes.find(db, event="e", with_cancelled=True)]


def test_only_a_receipt_that_repeats_an_opt_out_confirms_it(db):
    confirmed_by_all(db)
    events.opt_out(db, "e", "a")
    dispatch.take_due(db)
    deliver(db, "receipt", receipt("a"))  # it was on its way already
    assert states(db) == ["sent", "accepted", "accepted"]
    assert receipts.unheard(db) == [receipts.Unheard("e", cancelled=False, homes=1)]
    deliver(db, "receipt", receipt("a", opt_out=True))
    assert (states(db), receipts.unheard(db)) == (["accepted"] * 3, [])


def test_an_opt_out_that_is_no_longer_sent_stays_unconfirmed(sqlite_db, clock):
    confirmed_by_all(sqlite_db)
    events.opt_out(sqlite_db, "e", "a")
    for _ in range(8):
        dispatch.take_due(sqlite_db)
        clock.now_s += 10 * DAY_S
    assert states(sqlite_db)[0] == "sent"


def test_a_home_that_opted_out_confirms_a_cancellation_without_repeating_that(sqlite_db):
    confirmed_by_all(sqlite_db)
    events.opt_out(sqlite_db, "e", "a")
    events.cancel(sqlite_db, "e")
    dispatch.take_due(sqlite_db)
    deliver(sqlite_db, "receipt", receipt("a", rev=2))
    assert states(sqlite_db) == ["accepted", "sent", "sent"]


def test_a_retired_home_has_to_confirm_that_it_is_out(db):
    confirmed_by_all(db)
    homes.retire(db, ["c"])
    assert receipts.of_event(db, "e") == receipts.Receipts(3, 3, 1, 1, None)


def test_an_early_end_that_was_not_heard_is_told_of_after_that_end_too(db, clock):
    confirmed_by_all(db)
    clock.now_s = E.start + 60
    events.cancel(db, "e")
    dispatch.take_due(db)
    deliver(db, "receipt", receipt("a", rev=2))
    clock.now_s += HOUR
    assert [each.homes for each in receipts.unheard(db)] == [2]


def test_nobody_has_to_confirm_the_cancellation_of_what_was_never_sent(db):
    events.create(db, event(hour=30 * 24))
    events.cancel(db, "e")
    assert (states(db), receipts.unheard(db)) == (["not_needed"] * 3, [])

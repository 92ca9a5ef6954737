"""Totals are ready before a page asks for them."""

import sqlalchemy as sa

from flexmeter_host.aggregator.schema import events
from flexmeter_host.dashboard import warm
from support import dashboard, fleet, peers


def test_a_total_is_computed_again_after_a_report(db, monkeypatch):
    def is_kept():
        with db.read() as connection:
            return connection.scalar(sa.select(events.c.total).where(events.c.id == "past"))

    monkeypatch.setattr(warm, "_EVERY_S", 0.05)
    with warm.keeping_totals(db):
        assert '"counted":2' in peers.wait_for(is_kept)
        fleet.deliver(db, "report", fleet.report("d", dashboard.PAST))
        assert '"counted":3' in peers.wait_for(is_kept)

"""Seconds until a season's totals by week are there, once a restarted server is ready.

A worker stores 520 events' totals by itself, and is stopped. `ARGS=N` sets the number of homes,
which should not matter: the answer reads one row for each event, and no report.
"""

import sys
import time

from flexmeter.events import Event
from flexmeter_host.aggregator.database import chunks
from flexmeter_host.aggregator.programme import events
from flexmeter_host.aggregator.results import totals
from support import dashboard, fleet, flood, peers
from support.cli import FLEXMETER

EVENTS = 520


def main(count):
    with flood.scratch_broker() as (folder, broker):
        db, ids = flood.programme(folder / "flexmeter.db", count)
        starts_s = [flood.ended_event(1).start - number * 8 * 3600 for number in range(EVENTS)]
        season = [Event(f"e{start_s}", start_s, start_s + 7200, "decrease") for start_s in starts_s]
        events.create_many(db, season, allow_past=True)
        for event in season:
            for some in chunks(ids):
                fleet.deliver(db, "receipt", *(fleet.receipt(home, event.id) for home in some))
                fleet.deliver(db, "report", *flood.reports(some, event))
        with db, flood.worker(folder, broker.port, db.name):
            peers.wait_for(lambda: time.sleep(1) or not totals.outdated(db), "the totals", 3600)
        port = peers.free_port()
        serve = [*FLEXMETER, "serve", "--config", folder / "server.json", "--port", port]
        with flood.started(serve) as server, dashboard.client_of(f"http://127.0.0.1:{port}") as api:
            start_s, before_s = time.perf_counter(), flood.cpu_s(server)
            weeks = api.get("/totals/weeks", params={"timezone": "UTC"}).json()
            took_s, cpu_s = time.perf_counter() - start_s, flood.cpu_s(server) - before_s
    assert sum(week["counts"]["counted"] for week in weeks) == EVENTS * count
    print(f"{count} homes, {EVENTS} events: {cpu_s:.2f} s of the server's CPU")
    print(f"totals {took_s:.2f}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 500)

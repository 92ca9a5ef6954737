"""The longest time from a cancellation's request until the last of 10,000 homes has it, in seconds.

`flexmeter serve` runs with Mosquitto. Each round cuts a running event short through the API, while
something else keeps the server busy. `make bench-cancel ARGS=postgresql` uses PostgreSQL.
"""

import contextlib
import json
import subprocess
import sys
import threading
import time

from flexmeter.events import Event
from flexmeter_host.aggregator.database import chunks
from flexmeter_host.aggregator.programme import events, homes
from flexmeter_host.aggregator.results import outcomes, totals
from flexmeter_host.files import iso_stamp
from support import dashboard, fleet, flood, peers
from support.cli import FLEXMETER
from support.postgres import Postgres

HOMES = 10_000
PAST_EVENTS = 8


class Rig:
    def __init__(self, stack, postgresql):
        self.folder, broker = stack.enter_context(flood.scratch_broker())
        place = self.folder / "flexmeter.db"
        if postgresql:
            place = stack.enter_context(Postgres(durable=True)).new_database()
        self.db, self.ids = flood.programme(place, HOMES)
        stack.enter_context(self.db)
        self.config = self.folder / "server.json"
        settings = {"host": "127.0.0.1", "port": broker.port, "tls": False}
        self.config.write_text(json.dumps({"database": str(place), "broker": settings}))
        self.homes, self.others = flood.Flood(broker.port), broker.port
        port = peers.free_port()
        serve = [*FLEXMETER, "serve", "--config", self.config, "--port", port, "--tz", "UTC"]
        self.processes = stack.enter_context(flood.started(serve)), broker.process
        self.api = stack.enter_context(dashboard.client_of(f"http://127.0.0.1:{port}"))
        start_s = int(time.time()) // 900 * 900 - 900
        self.event = Event("running", start_s, start_s + 8 * 3600, "decrease")
        self.homes.dispatch_s(self.db, self.ids, self.event)
        self.past = [flood.ended_event(number + 1) for number in range(PAST_EVENTS)]
        for past in self.past:
            self.homes.dispatch_s(self.db, self.ids, past)
            for some in chunks(self.ids):
                fleet.deliver(self.db, "report", *flood.reports(some, past, "provisional"))

    def cut_short_s(self, is_busy):
        """A cancellation of a running event is a new end, and each round needs one of its own."""
        stored = events.get(self.db, "running")
        start_s, before_s = time.perf_counter(), [*map(flood.cpu_s, self.processes)]
        self.api.patch("/events/running", json={"end": iso_stamp(stored.end_s - 900)})
        self.first_s = self.homes.wait("event", HOMES) - start_s
        took_s = time.perf_counter() - start_s
        self.cpu_s = [flood.cpu_s(p) - s for p, s in zip(self.processes, before_s, strict=True)]
        assert is_busy(), "the other work ended too soon to count"
        receipts = (fleet.receipt(home, "running", stored.rev + 1) for home in self.ids)
        self.homes.send(flood.packets("receipt", receipts))
        return took_s

    def idle(self):
        return self.cut_short_s(lambda: True)

    def during_an_import_of_52_events(self):
        starts_s = [flood.ended_event(-20 - day).start for day in range(52)]
        rows = [f"s{s},{iso_stamp(s)},{iso_stamp(s + 3600)},decrease\n" for s in starts_s]
        table = "id,start,end,direction\n" + "".join(rows)
        return self._importing("events", table, lambda: events.find(self.db).total > 52)

    def during_an_import_of_as_many_homes(self):
        table = "home\n" + "".join(f"new-{home}\n" for home in self.ids)
        return self._importing("homes", table, lambda: homes.count(self.db) > HOMES)

    def during_a_preview(self):
        days = [iso_stamp(self.past[index].start)[:10] for index in (-1, 0)]
        terms = {"first_day": days[0], "last_day": days[1]}
        terms["tariff"] = {"kind": "rebate", "currency": "EUR", "rate_per_kwh": "0.25"}
        route = (
            "/settlement/previews/" + self.api.post("/settlement/previews", json=terms).json()["id"]
        )
        took_s = self.cut_short_s(lambda: not self.api.get(route).json()["preview"])
        peers.wait_for(lambda: self.api.get(route).json()["preview"], "the preview", 600)
        return took_s

    def during_a_flood_of_reports(self):
        finals = self.past[:3]
        packets = [p for e in finals for p in flood.packets("report", flood.reports(self.ids, e))]
        others = flood.Flood(self.others, "others")
        sender = threading.Thread(target=others.exchange_s, args=[packets])
        sender.start()
        peers.wait_for(lambda: totals.outdated(self.db), "the first reports")
        took_s = self.cut_short_s(sender.is_alive)
        sender.join()
        others.close()
        return took_s

    def _importing(self, what, table, has_begun):
        (self.folder / "table.csv").write_text(table)
        command = [*FLEXMETER, what, "import", self.folder / "table.csv", "--config", self.config]
        with peers.running(command, stdout=subprocess.DEVNULL) as process:
            peers.wait_for(has_begun, "the import")
            took_s = self.cut_short_s(lambda: process.poll() is None)
            assert process.wait() == 0
        return took_s

    def settle_down(self):
        waiting = {"event": "running", "only": "not_received", "limit": 0}
        peers.wait_for(lambda: not outcomes.find(self.db, **waiting).total, "the receipts", 600)
        peers.wait_for(lambda: not totals.outdated(self.db), "the totals", 600)


if __name__ == "__main__":
    with contextlib.ExitStack() as stack:
        rig, times_s = Rig(stack, "postgresql" in sys.argv[1:]), []
        for measure in (
            rig.idle,
            rig.during_a_preview,
            rig.during_an_import_of_52_events,
            rig.during_an_import_of_as_many_homes,
            rig.during_a_flood_of_reports,
        ):
            rig.settle_down()
            times_s.append(measure())
            cpu = "CPU of the server {:.2f} s, of Mosquitto {:.2f} s".format(*rig.cpu_s)
            took = f"first home {rig.first_s:.2f} s, last {times_s[-1]:.2f} s"
            print(f"{measure.__name__.replace('_', ' ')}: {took}; {cpu}", flush=True)
    print(f"cancel {max(times_s):.2f}")

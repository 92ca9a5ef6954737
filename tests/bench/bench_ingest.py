"""Reports a second that `flexmeter worker` commits and acknowledges, over a bare subscriber's.

In each round 10,000 homes send a provisional and then a final report through Mosquitto, to each
subscriber in turn. The bare one has the worker's own link, with its batches and bulk writes, and
answers without reading the report. The figure is the ratio of the two median rates.
`make bench-ingest ARGS=postgresql` uses PostgreSQL in place of SQLite.
"""

import contextlib
import sys
from statistics import median

from flexmeter_host.aggregator.results import totals
from support import flood, peers
from support.postgres import Postgres

HOMES = 10_000
ROUNDS = 5
BARE = """
import gc
import sys

from flexmeter_host.aggregator.config import BrokerConfig
from flexmeter_host.aggregator.link import Link
from flexmeter_host.aggregator.service import GC_THRESHOLD

ACK = b'{"v":1,"event":"e1","rev":1,"stage":"final"}'
link = Link(BrokerConfig("127.0.0.1", int(sys.argv[1])), kinds=["report"])
link.connect()
gc.freeze()
gc.set_threshold(GC_THRESHOLD)
print("ready", file=sys.stderr, flush=True)
while True:
    link.send((topic[:-9] + "down/ack", ACK) for topic, _, _ in link.receive(0.02))
"""


def rates(process, homes, bursts):
    """Reports for each second on the clock, and for each second of the subscriber's CPU."""
    before_s, count = flood.cpu_s(process), sum(map(len, bursts))
    took_s = sum(map(homes.exchange_s, bursts))
    return count / took_s, count / (flood.cpu_s(process) - before_s)


def main(postgresql):
    with contextlib.ExitStack() as stack:
        folder, broker = stack.enter_context(flood.scratch_broker())
        bare_broker = stack.enter_context(peers.Mosquitto(folder, flood.SETTINGS))
        location = folder / "flexmeter.db"
        if postgresql:
            location = stack.enter_context(Postgres(durable=True)).new_database()
        db, ids = flood.programme(location, HOMES)
        stack.enter_context(db)
        ours = stack.enter_context(flood.worker(folder, broker.port, location))
        bare = stack.enter_context(flood.started([sys.executable, "-c", BARE, bare_broker.port]))
        to_ours, to_bare = flood.Flood(broker.port), flood.Flood(bare_broker.port)
        rounds = []
        for number in range(ROUNDS, 0, -1):
            event = flood.ended_event(number)
            to_ours.dispatch_s(db, ids, event)
            bursts = [
                flood.packets("report", flood.reports(ids, event, stage))
                for stage in ("provisional", "final")
            ]
            rounds.append((*rates(ours, to_ours, bursts), *rates(bare, to_bare, bursts)))
            counts = totals.of_event(db, event.id).counts
            assert (counts.counted, counts.provisional) == (HOMES, 0), counts
            print("aggregator {:.0f}/s, bare {:.0f}/s".format(*rounds[-1][::2]), file=sys.stderr)
    ours_wall, ours_cpu, bare_wall, bare_cpu = map(median, zip(*rounds, strict=True))
    print(f"aggregator: {ours_wall:.0f} reports/s, {ours_cpu:.0f} a second of its CPU")
    print(f"bare: {bare_wall:.0f} reports/s, {bare_cpu:.0f} a second of its CPU")
    print(f"ratio by CPU time: {ours_cpu / bare_cpu:.2f}")
    print(f"ingest {ours_wall / bare_wall:.2f}")


if __name__ == "__main__":
    main("postgresql" in sys.argv[1:])

"""Time from the first report to the fleet's total, for 10,000 and for 100,000 homes.

Every home's final report goes through Mosquitto to `flexmeter worker` on SQLite, and the total is
computed once the last is acknowledged. The figure is the time a home in the larger fleet over that
in the smaller, so 1 is linear growth. `make bench-scale ARGS=postgresql` uses PostgreSQL.
"""

import contextlib
import sys
import time
from statistics import median

from flexmeter_host.aggregator.results import totals
from support import flood
from support.postgres import Postgres

ROUNDS = 3


def seconds(count, postgresql):
    with contextlib.ExitStack() as stack:
        folder, broker = stack.enter_context(flood.scratch_broker())
        location = folder / "flexmeter.db"
        if postgresql:
            location = stack.enter_context(Postgres(durable=True)).new_database()
        db, ids = flood.programme(location, count)
        stack.enter_context(db)
        worker = stack.enter_context(flood.worker(folder, broker.port, location))
        homes = stack.enter_context(contextlib.closing(flood.Flood(broker.port)))
        rounds = [one_event(db, ids, worker, homes, number) for number in range(ROUNDS, 0, -1)]
    whole_s, cpu_s, dispatch_s, ingest_s, total_s = map(median, zip(*rounds, strict=True))
    print(
        f"{count} homes: {whole_s:.2f} s ({ingest_s:.2f} s to store, {total_s:.2f} s to total), "
        f"{cpu_s:.2f} s of CPU; the event went out in {dispatch_s:.2f} s"
    )
    return whole_s / count, cpu_s / count


def one_event(db, ids, worker, homes, number):
    event = flood.ended_event(number)
    dispatch_s = homes.dispatch_s(db, ids, event)
    burst = flood.packets("report", flood.reports(ids, event))
    cpu_s = -flood.cpu_s(worker)
    ingest_s = homes.exchange_s(burst)
    cpu_s += flood.cpu_s(worker) - time.process_time()
    start_s = time.perf_counter()
    total = totals.of_event(db, event.id)
    total_s = time.perf_counter() - start_s
    cpu_s += time.process_time()
    assert total.counts.counted == len(ids), total.counts
    return ingest_s + total_s, cpu_s, dispatch_s, ingest_s, total_s


if __name__ == "__main__":
    small, large = (seconds(count, "postgresql" in sys.argv[1:]) for count in (10_000, 100_000))
    print(f"ratio by CPU time: {large[1] / small[1]:.2f}")
    print(f"scale {large[0] / small[0]:.2f}")

"""CPU time to close a period of 100,000 homes, over ten times that of 10,000. Linear is 1."""

import tempfile
import time
from pathlib import Path

from flexmeter_host.aggregator.database import Database, chunks
from flexmeter_host.aggregator.programme import homes
from flexmeter_host.settlement import closed, export, periods
from support.fleet import MONDAY, Clock, deliver, report
from support.settling import DAY, HOURLY, REBATE, SHARED, past_event, prices, terms


def cpu_s(action, *arguments):
    before_s = time.process_time()
    action(*arguments)
    return time.process_time() - before_s


def measure(count, folder):
    """Three days with an event each, and each day closed under another tariff."""
    ids, took_s = [f"home{number:06}" for number in range(count)], {}
    with Database(folder / f"{count}.db", Clock(MONDAY + 9 * DAY)) as db:
        homes.register(db, ids)
        for day, tariff in enumerate((REBATE, HOURLY, SHARED)):
            event = past_event(db, f"e{day}", 24 * day + 17, hours=2)
            for some in chunks(ids):
                sent = [report(home, event, 2000, int(home[4:]) % 2200) for home in some]
                deliver(db, "report", *sent)
            market = prices(*["0.21734"] * 48) if tariff is HOURLY else None
            took_s[tariff.kind] = cpu_s(periods.close, db, terms(day, None, tariff, market))
        settlement = closed.load(db, terms().id)
        assert settlement.period.events[0].reasons.keys() == {"paid", "nothing_due", "no_delivery"}
        export_s = cpu_s(export.write, settlement, folder / "lines.csv", "lines")
    closes = ", ".join(f"{kind} {seconds:.1f} s" for kind, seconds in took_s.items())
    print(f"{count} homes, one event: {closes}; lines as CSV {export_s:.1f} s", flush=True)
    return sum(took_s.values())


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        small_s, large_s = (measure(count, Path(scratch)) for count in (10_000, 100_000))
    print(f"settle {large_s / small_s / 10:.2f}")

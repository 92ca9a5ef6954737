"""Milliseconds from opening a view until Chromium has drawn all of it, with 10,000 homes.

The programme has a week of 20 ended events with every report, one that runs and one to come.
Their totals are computed first, as `flexmeter serve` does in the background. The figure is the
slowest view's median of three visits after its first. Another fleet: `ARGS=1000`.
"""

import statistics
import sys
import tempfile
import time
from pathlib import Path

from flexmeter_host.aggregator.database import Database, chunks
from flexmeter_host.aggregator.programme import events, homes
from flexmeter_host.aggregator.results import totals
from support import dashboard, fleet

VISITS = 3
VIEWS = (
    *("/", "/homes", "/homes?search=77", "/homes?offset=9975", "/homes/h00077", "/events"),
    *("/events/e7", "/events/e7?order=reduction_desc", "/events/live", "/events/next"),
    *("/homes/h00077/events/e7", "/totals", "/totals?by=home", "/settlement/2022-02-28"),
)
OPEN = """route => new Promise(done => {
    const start = performance.now();
    const look = () => document.querySelector("[aria-busy]")
        ? requestAnimationFrame(look)
        : requestAnimationFrame(() => done(performance.now() - start));
    onhashchange = look;
    location.hash = route;
})"""


def fill(db, count):
    ids = [f"h{number:05}" for number in range(count)]
    ended = [fleet.event(f"e{number}", 8 * number - 160, 2) for number in range(20)]
    homes.register(db, ids)
    events.create_many(db, [*ended, dashboard.LIVE, dashboard.NEXT], allow_past=True)
    for event in ended:
        db.clock.now_s = event.end + fleet.HOUR
        report = fleet.report("", event)
        for some in chunks(ids):
            fleet.deliver(db, "report", *(report | {"home": home} for home in some))
    db.clock.now_s = dashboard.NOW
    for some in chunks(ids):
        coverages = ({"home": h, "coverage_pct": 94 + n % 7} for n, h in enumerate(some))
        fleet.deliver(db, "health", *(fleet.health(**each) for each in coverages))
        fleet.deliver(db, "progress", *(dashboard.progress(home, 2) for home in some))


def settle(api):
    tariff = {"kind": "rebate", "currency": "EUR", "rate_per_kwh": "0.25"}
    terms = {"first_day": "2022-02-28", "last_day": "2022-03-06", "tariff": tariff}
    start_s = time.perf_counter()
    total = api.post("/settlement/preview", json=terms).json()["period"]["total"]
    print(f"a week's settlement is previewed in {time.perf_counter() - start_s:.1f} s")
    api.post("/settlement/periods", json=terms | {"expect_total": total}).raise_for_status()


def visit(page, route):
    """The time that passed, and this process's CPU time, which is nearly all the server's."""
    page.evaluate(OPEN, "/schedules")
    before_s = time.process_time()
    shown_ms = page.evaluate(OPEN, route)
    assert not page.locator(".failed").count(), route
    return shown_ms, 1000 * (time.process_time() - before_s)


def main(count):
    with (
        tempfile.TemporaryDirectory() as folder,
        Database(Path(folder, "x.db"), fleet.Clock()) as db,
    ):
        fill(db, count)
        start_s = time.process_time()
        started = totals.by_event(db, until_s=db.now_s()).total
        print(f"one event's total takes {(time.process_time() - start_s) / started:.2f} s of CPU")
        with dashboard.serving(db) as api, dashboard.chromium() as browser:
            settle(api)
            page = browser.new_page()
            page.goto(f"{api.origin}/#/groups")
            page.wait_for_selector("h1")
            print(f"{'view, ms':34}{'first':>7}{'later':>7}{'server CPU, first':>19}{'later':>7}")
            medians_ms = []
            for route in VIEWS:
                first, *later = (visit(page, route) for _ in range(1 + VISITS))
                shown_ms, cpu_ms = map(statistics.median, zip(*later, strict=True))
                print(f"{route:34}{first[0]:7.0f}{shown_ms:7.0f}{first[1]:19.0f}{cpu_ms:7.0f}")
                medians_ms.append(shown_ms)
    print(f"dashboard {max(medians_ms):.0f}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 10_000)

"""A dashboard on a free loopback port, a small programme to show in it, and Chromium."""

import contextlib
import threading

import httpx

from flexmeter_host.aggregator.programme import events, homes
from flexmeter_host.dashboard.server import WebServer
from flexmeter_host.dashboard.settings import WebSettings
from flexmeter_host.dashboard.site import Site
from support import fleet, peers

TZ = "Europe/Prague"
JSON = {"Content-Type": "application/json"}
MARKUP = "<img src=x onerror=alert(1)>"
NOW = fleet.MONDAY + 41 * fleet.HOUR + 35 * 60
"""Tuesday, 18:35 in Prague."""
PAST = fleet.event("past", 17)
LIVE = fleet.event("live", 41, 2)
NEXT = fleet.event("next", 65, direction="increase")


@contextlib.contextmanager
def serving(db, timezone=TZ, aggregator=None, **settings):
    """Yields a client whose paths are under /api/v1. Its `origin` is the server's."""
    with WebServer(WebSettings(port=0, **settings)) as web:
        ready = threading.Event()
        site = Site(db, timezone, aggregator)
        thread = threading.Thread(target=web.serve, args=(site, ready.set))
        thread.start()
        try:
            assert ready.wait(120)
            with client_of(f"http://127.0.0.1:{web.port}") as client:
                yield client
        finally:
            web.stop()
            thread.join()


def client_of(origin, verify=False):
    client = httpx.Client(
        base_url=f"{origin}/api/v1", headers=JSON, timeout=120, trust_env=False, verify=verify
    )
    client.origin = origin
    return client


def fill_programme(db):
    """An event that has ended, one that runs and one to come. It leaves the clock at NOW.

    In `past`, a and b each shed 1.6 kWh (b's report is late), c's is incomplete and d's missing.
    """
    clock = db.clock
    homes.register(db, ["a", "b"], groups=["north"])
    homes.register(db, ["c", "d"])
    homes.register(db, ["watcher"], control=True)
    events.create_many(db, [PAST, LIVE, NEXT], target_kw=4)
    clock.now_s = PAST.end + fleet.HOUR
    window = {"outcome": "multiplicative", "actual_wh": 1250, "baseline_wh": 1000}
    adjusted = {"adjust": "multiplicative", "window": window | {"factor_ppm": 1_250_000}}
    fleet.deliver(
        db,
        "report",
        fleet.report("a", PAST, unadjusted_w=[1600] * 4, **adjusted),
        fleet.report("c", PAST, actual_w=[400, None, 400, 400]),
        fleet.report("watcher", PAST, actual_w=1900),
    )
    clock.now_s = NOW
    fleet.deliver(db, "report", fleet.report("b", PAST))
    fleet.deliver(db, "receipt", *(fleet.receipt(home, "live") for home in "abc"))
    fleet.deliver(db, "progress", progress("a", 2), progress("b", 1))
    silent = {MARKUP: {"ok": False, "age_s": 900, "errors": 7, "error": MARKUP}}
    fleet.deliver(
        db,
        "health",
        *map(fleet.health, ("a", "watcher", "d")),
        fleet.health("b", coverage_pct=80),
        fleet.health("c", devices=silent),
    )
    fleet.deliver(db, "health", {"home": "d", "online": False})
    fleet.deliver(db, "health", fleet.health("stranger", platform=MARKUP))


def progress(home, slots):
    powers = {"baseline_w": [2000] * slots, "actual_w": [500] * slots}
    return {"home": home, "event": "live", "rev": 1, **powers}


@contextlib.contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    path = peers.program("chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path)
        try:
            yield browser
        finally:
            browser.close()

"""`flexmeter demo`: the pumps respond, the figures are near the truth, and nothing is left."""

import os
import re
import signal
import subprocess
from pathlib import Path

import pytest

from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.ingest import set_aside
from flexmeter_host.aggregator.results import delivery, outcomes, totals
from flexmeter_host.dashboard.server import WebServer
from flexmeter_host.errors import Failure
from flexmeter_host.field.board.micropython import find_micropython
from flexmeter_host.sim import comparison, demo, gateway_process
from support import dashboard, peers
from support.cli import FLEXMETER, flexmeter


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """The command's output, the finished pilot behind it, and what its dashboard served."""
    database = tmp_path_factory.mktemp("demo") / "pilot.db"
    finished, describe = [], comparison.describe
    served, serve = {}, WebServer.serve

    def serve_one_visit(web, site, on_ready):
        def visit():
            on_ready()
            with dashboard.client_of(web.url) as api:
                served["page"] = api.get(f"{web.url}/").text
                for route in ("/fleet/summary", "/totals/weeks", "/events"):
                    served[route] = api.get(route).json()
                api.delete("/schedules/pilot").raise_for_status()
            web.stop()

        serve(web, site, visit)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(comparison, "describe", lambda each: finished.append(each) or describe(each))
        patch.setattr(WebServer, "serve", serve_one_visit)
        size = "--homes=2", "--history-weeks=2"
        done = flexmeter("demo", *size, "--port=0", "--database", database)
    assert done.returncode == 0, done.stderr
    with Database(database, lambda: finished[0].now_s) as db:
        yield done, finished[0], db, served


@pytest.mark.long
def test_a_pilot(run):
    """One test, so that parallel workers do not each run the pilot."""
    done, finished, db, served = run
    assert "Simulating: 21 of 21 days" in done.stderr
    assert ("MicroPython" in done.stdout) == bool(find_micropython())
    assert not set_aside.find(db).items
    check_printed_totals(done.stdout, db)
    check_response(finished, db)
    check_control_group(finished, db)
    assert "dashboard is at http://127.0.0.1:" in done.stderr
    check_dashboard(served, db)
    check_bid(done.stdout, db)


def check_bid(text, db):
    found = delivery.of_event(db, "sun-1700")
    assert found.event.audience == "chosen" and "chosen: home-1; control: home-2" in " ".join(
        text.split()
    )
    printed = re.findall(r"^\d\d:\d\d +1(?: +\S+){3} +(\S+) +\S+$", text, re.M)
    delivered_kw = [slot.delivered_w / 1000 for slot in found.slots]
    assert list(map(float, printed)) == pytest.approx(delivered_kw, abs=0.051)


def check_dashboard(served, db):
    assert "<title>flexmeter" in served["page"]
    assert served["/fleet/summary"]["healthy"] == 2
    [week] = served["/totals/weeks"]
    assert week["energy"]["reduction_wh"] == sum(t.energy.reduction_wh for t in totals.by_event(db))
    listed, week_s = served["/events"]["items"], 7 * 86400
    times = [(e["start_s"] % week_s, e["end_s"] % week_s, e["direction"]) for e in listed]
    assert listed[20]["start_s"] > db.now_s()
    assert sorted(times[20:]) == sorted(times[:20])


def check_printed_totals(text, db):
    printed = dict(re.findall(r"^(\w{3}-\d{4}) +\w+crease +\S+ +(\S+) +-?\d+\.\d\d$", text, re.M))
    stored = {total.event.id: total.energy.reduction_wh / 1000 for total in totals.by_event(db)}
    assert len(stored) == 20
    assert {event: float(kwh) for event, kwh in printed.items()} == pytest.approx(stored, abs=0.006)


def check_response(finished, db):
    truth = finished.truths["home-1"]
    for outcome in outcomes.find(db, home="home-1"):
        assert (outcome.status, outcome.stage) == ("ok", "final")
        metered_wh = truth.actual.heat_pump_wh(outcome.start_s, outcome.end_s)
        hours = (outcome.end_s - outcome.start_s) / 3600
        assert outcome.actual_wh == pytest.approx(metered_wh, abs=10 * hours)  # the dead band
        control = outcomes.report(db, outcome.event, "home-1").control
        assert control.asked == outcome.direction and control.confirmed_s >= 1200
    assert truth.actual.indoor_c.min() > 17.5
    own = [each for each in comparison.compare(finished) if each.outcome.home == "home-1"]
    for direction, sign in (("decrease", 1), ("increase", -1)):
        asked = [each.reductions_wh for each in own if each.outcome.direction == direction]
        true_wh, *measured_wh = (sum(each[key] for each in asked) for key in asked[0])
        assert sign * true_wh > 10_000
        assert measured_wh == pytest.approx([true_wh, true_wh], rel=0.25)


def check_control_group(finished, db):
    truth = finished.truths["home-2"]
    assert (
        truth.actual.heat_pump_w == truth.baseline.heat_pump_w[: len(truth.actual.heat_pump_w)]
    ).all()
    assert {outcome.role for outcome in outcomes.find(db, home="home-2")} == {"control"}


def test_without_the_boards_libraries_it_says_so_and_goes_on(monkeypatch):
    def offline(_):
        raise Failure("cannot fetch the board library")

    peers.micropython()
    monkeypatch.setattr(gateway_process, "source_environment", offline)
    assert demo.Demo(2, 2).notes == [
        "Every gateway runs on CPython, because cannot fetch the board library."
    ]


def test_a_database_that_exists_is_left_alone(tmp_path):
    (tmp_path / "pilot.db").write_text("mine")
    done = flexmeter("demo", "--exit", "--database", tmp_path / "pilot.db")
    assert done.returncode == 2 and "exists already" in done.stderr
    assert (tmp_path / "pilot.db").read_text() == "mine"


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


@pytest.mark.skipif(not Path("/proc/self/task").is_dir(), reason="it finds children in /proc")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_demo_leaves_nothing_behind(number):
    command = [*FLEXMETER, "demo", "--exit", "--homes=2", "--history-weeks=16"]
    # A test run in the background ignores SIGINT, and its children would inherit that.
    heed = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.default_int_handler)}
    with peers.running(command, stderr=subprocess.PIPE, text=True, **heed) as process:
        assert any("Simulating" in line for line in process.stderr)
        children = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()
        config = Path(
            os.fsdecode(Path(f"/proc/{children[0]}/cmdline").read_bytes().split(b"\0")[-5])
        )
        assert len(children) == 2 and config.is_file()
        process.send_signal(number)
        assert "Traceback" not in process.communicate(timeout=120)[1]
    assert process.returncode == 128 + number
    assert not any(map(is_running, children))
    assert not config.parents[1].exists()

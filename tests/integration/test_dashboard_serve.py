"""`flexmeter serve` and the end of `flexmeter demo`, as processes on free loopback ports."""

import contextlib
import json
import re
import signal
import socket
import ssl
import subprocess
import sys
from datetime import UTC, datetime, timedelta

import pytest

from flexmeter.events import Event
from flexmeter.messages import down_topic
from flexmeter_host.dashboard import server
from flexmeter_host.dashboard.access.logins import Logins
from support import dashboard, fleet, peers
from support.cli import FLEXMETER, flexmeter
from support.paths import ROOT
from support.postgres import Postgres
from support.secure_broker import SecureBroker, password_of

pytestmark = pytest.mark.long

# The simulation has tests of its own, and takes long.
QUICK_DEMO = """
import sys
from flexmeter_host.output import document
from flexmeter_host import cli
from flexmeter_host.aggregator.database import Database
from flexmeter_host.dashboard import settings
from flexmeter_host.sim import comparison, demo
from support import dashboard, fleet

def run(_, path, progress):
    with Database(path, fleet.Clock()) as db:
        dashboard.fill_programme(db)
    return demo.FinishedDemo(path, demo.TZ, dashboard.NOW, {})

demo.Demo.run, demo.launcher, demo.plan_next_week = run, lambda _: None, lambda _: None
comparison.describe = lambda finished: document.Document("", [str(finished.database.parent)])
settings.DEFAULT_PORT = int(sys.argv.pop())
cli.main()
"""


@contextlib.contextmanager
def started(command, folder):
    """Yields the process and the line in which it gives its address."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with peers.running(command, cwd=folder, **pipes) as process:
        seen = ""
        for line in process.stderr:
            if address := re.search(r"https?://127[\d.:]+", line):
                yield process, address[0], line
                return
            seen += line
        pytest.fail(seen)


def stopped(process, number):
    process.send_signal(number)
    out, err = process.communicate(timeout=120)
    assert process.returncode == 0 and "Traceback" not in err, err
    return out + err


def add_home_and_event(api):
    start = datetime.now(UTC).replace(minute=0, second=0, microsecond=0) - timedelta(hours=3)
    times = {"start": start.isoformat(), "end": (start + timedelta(hours=1)).isoformat()}
    api.post("/homes", json={"homes": ["h1"]})
    new = {"id": "e", "direction": "decrease", "allow_past": True, **times}
    made = api.post("/events", json=new).json()
    return Event("e", made["start_s"], made["end_s"], "decrease")


def test_with_no_set_up_an_event_goes_out_and_its_report_is_totalled(tmp_path):
    command = [*FLEXMETER, "serve", "--port=0", "--broker-port=0"]
    with started(command, tmp_path) as (process, url, line), dashboard.client_of(url) as api:
        with fleet.Homes(int(re.search(r"broker 127.0.0.1:(\d+)", line)[1])) as homes:
            event = add_home_and_event(api)
            assert homes.next()[:2] == ("h1", "event")
            homes.send("report", fleet.report("h1", event))
            peers.wait_for(lambda: homes.next()[1] == "ack")
        assert api.get("/events/e/total").json()["energy"]["reduction_wh"] == 1600
        assert "flexmeter_reports_stored_total 1.0" in api.get(f"{url}/metrics").text
        assert "stopped: 1 reports stored" in stopped(process, signal.SIGTERM)
    assert [each.name for each in tmp_path.iterdir()] == ["flexmeter.db"]


def test_with_mosquitto_postgresql_https_and_a_login(tmp_path):
    token = Logins(tmp_path / "logins.json").new_token("script")
    with SecureBroker(tmp_path) as broker, Postgres() as postgres:
        login = {"ca": "ca.crt", "password": password_of("aggregator")}
        config = {
            "database": postgres.url(),
            "broker": {"host": "127.0.0.1", "port": broker.aggregator_port, **login},
            "dashboard": {
                "port": 0,
                "logins": "logins.json",
                "cert": "broker.crt",
                "key": "broker.key",
            },
        }
        (tmp_path / "server.json").write_text(json.dumps(config))
        with (
            started([*FLEXMETER, "serve", "--config", tmp_path / "server.json"], ROOT) as (
                process,
                url,
                _,
            ),
            dashboard.client_of(url, ssl.create_default_context(cadata=broker.ca)) as api,
        ):
            assert url.startswith("https:") and api.get("/homes").status_code == 401
            api.headers["Authorization"] = f"Bearer {token}"
            with broker.client("h1", down_topic("h1", "event")) as home:
                add_home_and_event(api)
                assert json.loads(home.inbox.get(timeout=60).payload)["event"] == "e"
            for route in (
                "/fleet/health",
                "/totals/homes",
                "/events/e/homes",
                "/homes/h1",
                "/groups",
            ):
                assert api.get(route).status_code == 200
            broker.stop()
            peers.wait_for(lambda: api.get(f"{url}/healthz").status_code == 503)
            assert "script at '127.0.0.1': POST '/api/v1/events' 201" in stopped(
                process, signal.SIGINT
            )


@pytest.fixture
def taken_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        yield listener.getsockname()[1]


def test_the_demo_serves_on_another_port_where_its_own_is_taken(taken_port):
    command = [sys.executable, "-c", QUICK_DEMO, "demo", taken_port]
    with started(command, ROOT / "tests") as (process, url, _), dashboard.client_of(url) as api:
        status = api.get("/status").json()
        assert status["simulated"] and status["now_s"] == dashboard.NOW
        scratch = stopped(process, signal.SIGINT).strip()
    assert "flexmeter-" in scratch and not (ROOT / scratch).exists()


def test_a_port_in_use_is_named_and_nothing_is_made(tmp_path, taken_port):
    done = flexmeter(
        "serve", "--database", tmp_path / "x.db", "--port", taken_port, "--broker-port=0"
    )
    assert done.returncode == 1 and f"port {taken_port} is in use" in done.stderr
    assert not list(tmp_path.iterdir())
    done = flexmeter(
        "serve", "--database", tmp_path / "x.db", "--port=0", "--broker-port", taken_port
    )
    assert done.returncode == 1 and f"port {taken_port}" in done.stderr


@pytest.mark.parametrize(
    ("section", "words"),
    [
        ({"host": "0.0.0.0"}, "needs a login"),
        ({"host": "::"}, "needs a login"),
        ({"url": "https://flex.invalid"}, "needs a login"),
        ({"host": "0.0.0.0", "logins": "absent.json"}, "holds no login"),
        ({"logins": "server.json"}, "is no file of logins"),
        ({"url": "flex.invalid/page"}, "with no path"),
        ({"prot": 1}, "dashboard.prot: unknown key"),
        ({"cert": "server.json"}, "PEM"),
        ({"key": "server.json"}, "together with cert"),
    ],
)
def test_bad_settings_are_refused_before_it_listens(tmp_path, monkeypatch, section, words):
    monkeypatch.setattr(server, "_listen", lambda *_: pytest.fail("it would have listened"))
    (tmp_path / "server.json").write_text(json.dumps({"dashboard": section}))
    done = flexmeter("serve", "--config", tmp_path / "server.json")
    assert done.returncode == 2 and words in done.stderr

"""The configuration, and what the command, the API, the page and the metrics show."""

import csv
import json
import re
import subprocess
import sys
import time

import pytest

from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.programme import events
from flexmeter_host.errors import InputError
from flexmeter_host.openadr import service, status
from flexmeter_host.openadr.settings import ven_settings
from support import dashboard, peers
from support.cli import FLEXMETER, flexmeter
from support.dashboard import MARKUP
from support.grid import SHED, event3, section
from support.paths import ROOT
from support.vtn3 import SECRET, stamp

URL = "https://vtn.example.org"


def rule(**keys):
    return {"signals": [{"signal": "X", "direction": "decrease"} | keys]}


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"version": "3.0"}, "version"),
        ({"url": "http://vtn.example.org"}, "url"),
        ({"url": f"https://me:{SECRET}@vtn.example.org"}, "url"),
        ({"url": "https://[x"}, "url"),
        ({"url": f"{URL}?key=1"}, "url"),
        ({"token_url": "ftp://vtn.example.org"}, "token_url"),
        ({"client_secret": None}, "client_secret_file"),
        ({"client_secret": None, "client_secret_file": SECRET}, "client_secret_file"),
        ({"min_homes": 2}, "min_homes"),
        ({"ven_id": "x"}, "ven_id"),
        ({"targets": {"x": ["north"]}}, "targets"),
        ({"signals": []}, "signals"),
        ({"signals": [5]}, "signals[0]"),
        (rule(min="1"), "signals[0].min"),
        (rule(min=2, max=1), "signals[0].min"),
        (rule(target_kw=float("nan")), "signals[0].target_kw"),
        (rule(**SHED | {"unit": "kWh"}), "signals[0].unit"),
        (rule(**SHED | {"max": None}), "signals[0].min"),
        (rule(grup="north"), "signals[0].grup"),
    ],
)
def test_a_bad_setting_is_named_and_its_value_is_not(changes, key):
    with pytest.raises(InputError, match=f"^openadr.{re.escape(key)}: ") as caught:
        ven_settings(section(URL) | changes)
    assert SECRET not in str(caught.value)


def test_the_manuals_example_is_a_configuration(tmp_path):
    example = re.search(r"```json\n(.*?)```", (ROOT / "docs/openadr.md").read_text(), re.DOTALL)
    (tmp_path / "vtn.secret").write_text("hush\n")
    settings = ven_settings(json.loads(example[1])["openadr"], tmp_path / "server.json")
    assert settings.client_secret == "hush"


def test_without_the_extra_the_server_says_how_to_install_it(tmp_path, monkeypatch):
    monkeypatch.setattr(service, "find_spec", lambda _: None)
    (tmp_path / "server.json").write_text(json.dumps({"openadr": section(URL, "2.0b")}))
    done = flexmeter("serve", "--config", tmp_path / "server.json", "--port", 0)
    assert done.returncode == 2 and "pip install 'flexmeter[openadr]'" in done.stderr


@pytest.mark.long
def test_the_server_needs_nothing_of_the_extra():
    script = (
        "import sys; sys.modules.update(httpx=None, lxml=None, openleadr=None);"
        "import flexmeter_host.dashboard.app, flexmeter_host.openadr.service"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_refusal_shows_in_the_command_the_api_and_the_metrics(rig, vtn, db):
    assert flexmeter("openadr", "status", "--database", db.name).returncode == 2
    vtn.put("e", event3(17.1, eventName="=1+1"))
    vtn.put("fine", event3(20))
    rig.run()
    listed = flexmeter("openadr", "events", "--state", "refused", "--database", db.name).stdout
    (row,) = csv.DictReader(listed.splitlines())
    assert (row["grid_event"], row["reason"], row["name"]) == ("e", "off_quarter", "'=1+1")
    told = flexmeter("openadr", "status", "--database", db.name)  # by the real clock
    assert told.returncode == 1 and vtn.url in told.stdout and "flexmeter serve" in told.stderr
    with dashboard.serving(db) as api:
        assert api.get("/openadr").json()["refused"] == {"off_quarter": 1}
        items = api.get("/openadr/events").json()["items"]
        assert [(each["state"], each["events"]) for each in items] == [
            ("taken", ["grid-fine"]),
            ("refused", []),
        ]
        metrics = api.get(f"{api.origin}/metrics").text
        assert 'flexmeter_openadr_refused{reason="off_quarter"} 1.0' in metrics
        assert "flexmeter_openadr_up 1.0" in metrics
        vtn.before = lambda *_: (500, {})
        rig.round()
        assert "flexmeter_openadr_up 0.0" in api.get(f"{api.origin}/metrics").text


@pytest.mark.long
def test_the_page_warns_and_keeps_the_vtns_text_as_text(rig, vtn, db):
    vtn.put("e", event3(signal=MARKUP, eventName=MARKUP))
    vtn.put("fine", event3(20))
    rig.run()
    with dashboard.serving(db) as api, dashboard.chromium() as browser:
        page = browser.new_page()
        page.goto(f"{api.origin}/#/events")
        page.get_by_role("link", name="1 event of the grid operator").click()
        table = page.get_by_role("table", name="Grid events")
        assert table.inner_text().count(MARKUP) == 2 and table.locator("img").count() == 0
        page.get_by_text("All", exact=True).click()
        page.get_by_role("link", name="grid-fine").wait_for()


@pytest.mark.long
def test_of_two_servers_one_polls_and_the_other_takes_over(vtn, db, mosquitto, tmp_path):
    config = {
        "broker": {"host": "127.0.0.1", "port": mosquitto.port, "tls": False, "share_group": "g"},
        "openadr": section(vtn.url, poll_s=1),
    }
    (tmp_path / "server.json").write_text(json.dumps(config))
    command = [*FLEXMETER, "serve", "--config", tmp_path / "server.json", "--port", 0]
    tomorrow_s = (int(time.time()) // 86_400 + 2) * 86_400
    vtn.put("e", event3(stamp(tomorrow_s)))
    pipes = {"stderr": subprocess.PIPE, "text": True}
    with Database(db.name) as live, peers.running(command, **pipes) as first:
        peers.wait_for(lambda: events.find(live).total, timeout_s=200)
        with peers.running(command, **pipes) as second:
            assert "ready" in second.stderr.readline()
            listings = vtn.count("GET", "/programs")
            peers.wait_for(lambda: vtn.count("GET", "/programs") > listings + 8)
            assert len(vtn.tokens) == 1
            first.kill()
            vtn.put("later", event3(stamp(tomorrow_s + 7200)))
            peers.wait_for(lambda: events.find(live).total == 2)
            assert flexmeter("openadr", "status", "--database", db.name).returncode == 0
        assert second.returncode == 0 and not status.of_link(live).is_running
        assert [each.rev for each in events.find(live)] == [1, 1]

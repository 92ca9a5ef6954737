"""A gateway that is given its home's past: what it then reports, and what is refused."""

import json
import random
import time

import pytest

from flexmeter.events import Event
from flexmeter.units import DAY_S, SLOT_S
from flexmeter_gateway.store.disk import Disk
from flexmeter_gateway.store.events import EventBook
from flexmeter_gateway.store.intervals import IntervalStore
from flexmeter_gateway.store.outbox import Outbox
from flexmeter_gateway.store.owner import claim
from flexmeter_host.aggregator.config import load_config
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.programme import events, homes
from flexmeter_host.field.history.merging import MemoryDisk, merge
from flexmeter_host.field.history.past import Past
from flexmeter_host.output.formats import iso_stamp
from support import fleet
from support.boards import bundle_file, config_file, health_of, virtual_board
from support.cli import flexmeter
from support.fakes import Rig
from support.secure_broker import new_pilot

TODAY_S = int(time.time()) // DAY_S * DAY_S
FIRST_S = TODAY_S - 20 * DAY_S
STAMPS_S = range(FIRST_S, TODAY_S, SLOT_S)
REPORT = {"home": "h1", "event": "old", "rev": 1, "stage": "final"}


def gateway_folder(path, home="h1"):
    disk = Disk(str(path))
    claim(disk, home)
    return disk


def meter_file(path, power_w, stamps_s=STAMPS_S):
    path.write_text("start,power_w\n" + "".join(f"{iso_stamp(s)},{power_w}\n" for s in stamps_s))
    return path


def run(*words, status=0):
    done = flexmeter(*words)
    assert done.returncode == status, done.stderr
    return done.stdout + done.stderr


def import_file(file, disk, *flags, status=0):
    flags = flags or ("--channel", "heat_pump", "--no-events")
    return run(
        "import-history", file, "--data-dir", disk.root, "--tz", "UTC", *flags, status=status
    )


@pytest.fixture
def pulled(tmp_path):
    old = gateway_folder(tmp_path / "old")
    store = IntervalStore(old)
    for start_s in range(TODAY_S - DAY_S, TODAY_S, SLOT_S):
        store.put(start_s, (1000, 900), (-250, 900), -325)
    EventBook(old).retire("old", 1, TODAY_S - 7200, TODAY_S - 3600)
    Outbox(old).put(("old", 1, "final"), json.dumps(REPORT).encode())
    run("pull", "--data-dir", old.root, "--channel", "house", "-o", tmp_path / "pulled")
    return tmp_path / "pulled"


def test_all_that_pull_saved_comes_back_once_and_marked(pulled, tmp_path):
    new = gateway_folder(tmp_path / "new")
    assert "1 past events and 1 undelivered" in run(
        "import-history", pulled, "--data-dir", new.root
    )
    assert "0 past events and 0 undelivered" in run(
        "import-history", pulled, "--data-dir", new.root
    )
    again = tmp_path / "again"
    run("pull", "--data-dir", new.root, "--channel", "house", "-o", again)
    for name in ("load.csv", "load-heat_pump.csv", "temperature.csv", "outbox.jsonl"):
        assert (again / name).read_text() == (pulled / name).read_text()
    assert list(EventBook(new).spans().within(0, TODAY_S)) == [(TODAY_S - 7200, TODAY_S - 3600)]
    span = f"{iso_stamp(TODAY_S - DAY_S)},{iso_stamp(TODAY_S)}"
    assert (again / "imported.csv").read_text().split()[1:] == [
        f"heat_pump,{span}",
        f"house,{span}",
    ]
    assert not (pulled / "imported.csv").exists()


def test_another_homes_folder_or_an_edited_one_is_refused(pulled, tmp_path):
    other = gateway_folder(tmp_path / "other", "h2")
    assert "is of 'h1'" in run("import-history", pulled, "--data-dir", other.root, status=2)
    new = gateway_folder(tmp_path / "new")
    (pulled / "load.csv").write_text("start,h1\n01/02/2026 10:00,5\n")
    assert "load.csv: line 2" in run("import-history", pulled, "--data-dir", new.root, status=2)
    assert new.names("") == other.names("") == ["home"]


@pytest.mark.parametrize(
    ("flags", "problem"),
    [
        (["--no-events"], "--channel house"),
        (["--channel", "house", "--pilot", "nowhere"], "--no-events"),
        (["--shared"], "one of them"),
    ],
)
def test_a_meters_file_must_say_what_it_measures_and_its_events(flags, problem, tmp_path):
    disk = gateway_folder(tmp_path / "data")
    assert problem in import_file(meter_file(tmp_path / "a.csv", 900), disk, *flags, status=2)


def test_a_file_that_disagrees_with_the_gateway_or_is_too_old_changes_nothing(tmp_path):
    disk = gateway_folder(tmp_path / "data")
    for start_s in range(TODAY_S - DAY_S, TODAY_S, SLOT_S):
        IntervalStore(disk).put(start_s, (1000, 900), (None, 0), None)
    before = {name: disk.read(name) for name in disk.names("")}
    assert "1400 W" in import_file(meter_file(tmp_path / "a.csv", 1400), disk, status=2)
    old = meter_file(tmp_path / "b.csv", 1000, [s - 200 * DAY_S for s in STAMPS_S])
    assert "180 days" in import_file(old, disk, status=2)
    assert {name: disk.read(name) for name in disk.names("")} == before


@pytest.mark.parametrize("seed", range(3))
def test_measured_intervals_stay_and_only_gaps_and_imports_change(seed):
    chance, disk, first = random.Random(seed), MemoryDisk({}), TODAY_S // SLOT_S - 700
    store, slots = IntervalStore(disk), range(first, first + 720)
    for slot in slots[:690]:
        means = [(500, chance.choice([0, 100, 900])) for _ in range(2)]
        if chance.random() < 0.7:
            store.put(slot * SLOT_S, *means, chance.choice([None, 300]))
    before = list(store.records(first, len(slots)))
    for power_w in (520, 480):
        series = dict.fromkeys(slots, power_w)
        past = Past(power_w={"house": series}, outdoor_cc=dict.fromkeys(slots, -100), events=[])
        disk.files |= merge(disk.files, past, TODAY_S).files
    assert store.extents()[-1][1] == TODAY_S
    for slot, old in zip(slots[:700], before, strict=False):
        pump, house, outdoor_cc, _ = next(store.records(slot, 1))
        assert pump == (old[0] if old else 0)
        assert house == (old[1] if old and old[1] & 1023 else 480 << 10 | 1023)
        assert outdoor_cc == (300 if old and old[2] == 300 else -100)


def test_a_new_gateway_has_a_baseline_at_once_and_is_not_paid_for_imported_time(tmp_path):
    disk, start_s = gateway_folder(tmp_path / "data"), TODAY_S + 3600
    # Without these events, their days of 200 W would be in the baseline.
    past = [(TODAY_S - days * DAY_S, TODAY_S - days * DAY_S + DAY_S) for days in range(1, 5)]
    load = [f"{iso_stamp(s)},{200 if s >= past[-1][0] else 1800}\n" for s in STAMPS_S]
    (tmp_path / "load.csv").write_text("start,power_w\n" + "".join(load))
    rows = [f"p{a},{iso_stamp(a)},{iso_stamp(b)},decrease\n" for a, b in past]
    (tmp_path / "events.csv").write_text("id,start,end,direction\n" + "".join(rows))
    flags = ("--channel", "heat_pump", "--events", tmp_path / "events.csv")
    assert "(20.0 days)" in import_file(tmp_path / "load.csv", disk, *flags)

    rig = Rig(iso_stamp(TODAY_S)[:10], lambda _: 300, disk.root, timezone="UTC0")
    rig.run_until(TODAY_S + 60)
    rig.send_event(start_s, 4, "measured")
    rig.send_event(TODAY_S - 7200, 4, "earlier")
    rig.run_until(start_s + 3700)
    reports = {report["event"]: report for report in rig.link.of_kind("report")}
    measured, earlier = reports["measured"], reports["earlier"]
    assert (measured["status"], measured["reduction_wh"]) == ("ok", 1500)
    assert measured["quality"] == {"coverage_pct": 100, "observed_pct": 100, "flags": ["imported"]}
    assert earlier["quality"]["observed_pct"] == 0 and "unobserved" in earlier["quality"]["flags"]


def test_shared_intervals_come_with_their_channel_and_the_homes_events(tmp_path):
    pilot, disk = new_pilot(tmp_path / "pilot"), gateway_folder(tmp_path / "data")
    words = ("import-history", "--shared", "--pilot", pilot, "--data-dir", disk.root)
    event = Event("e", TODAY_S - 7200, TODAY_S - 3600, "decrease")
    with Database(load_config(pilot / "aggregator.json").database) as db:
        homes.register(db, ["h1"])
        assert "has shared no intervals" in run(*words, status=2)
        events.create_many(db, [event], allow_past=True)
        fleet.deliver(db, "receipt", fleet.receipt("h1"))
        rules = {"timezone": "UTC0", "holidays": [], "channel": "house", "baseline": {}}
        fleet.deliver(db, "settings", {"home": "h1", **rules})
        day = {"power_w": [700] * 95 + [None], "outdoor_cc": [150] * 96}
        fleet.deliver(db, "intervals", {"home": "h1", "start": TODAY_S - DAY_S, **day})
    assert "95 intervals of house" in run(*words)
    assert IntervalStore(disk).power_w("house", TODAY_S - DAY_S, 96) == day["power_w"]
    assert list(EventBook(disk).spans().within(0, TODAY_S)) == [(event.start, event.end)]


@pytest.mark.long
def test_one_command_gives_a_blank_board_the_old_ones_history(pulled, tmp_path):
    config, bundle = config_file(tmp_path, home="h1"), bundle_file(tmp_path)
    with virtual_board(tmp_path) as board:
        said = run("replace", pulled, "--port", board.port, "--config", config, "--bundle", bundle)
        assert "96 intervals of heat_pump" in said
        health = health_of(board)
        assert health["outbox_bytes"] and not (
            health["corrupt_records"] or health["faults"]["last"]
        )
        earlier = meter_file(tmp_path / "a.csv", 900, STAMPS_S[:96])
        flags = ("--channel", "heat_pump", "--no-events", "--tz", "UTC")
        run("import-history", earlier, "--port", board.port, *flags)
        run("pull", "--port", board.port, "-o", tmp_path / "again")
    lines = (tmp_path / "again" / "load.csv").read_text().split()
    assert [sum(line.endswith(end) for line in lines) for end in (",900", ",1000")] == [96, 96]

"""`flexmeter fleet` as a user runs it, on files and on the aggregator's database."""

import csv
import io

import pytest

from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.programme import events as programme
from flexmeter_host.aggregator.programme import homes
from flexmeter_host.calendars import make_calendar
from flexmeter_host.files import RESULT_COLUMNS
from flexmeter_host.studies.stored import read_database
from support.cli import flexmeter
from support.fleet import Clock, deliver
from support.made_fleet import DAY_S, START_S, during, event, made_fleet, write
from support.postgres import Postgres

EVENTS = [event(15), event(17, 6, 1), event(21, direction="increase"), event(23, 10, 3)]
TARGETS_KW = {each.id: kw for each, kw in zip(EVENTS, (1, 2, 3, 4), strict=True)}


def responding():
    """A fleet that delivers 80% of each target."""
    fleet = made_fleet(EVENTS, days=25, noise=0.002)
    for each in EVENTS:
        sign = 1 if each.direction == "increase" else -1
        during(fleet, each)[:, 4:] += sign * 400 * TARGETS_KW[each.id]
    return fleet


@pytest.fixture(scope="module")
def given(tmp_path_factory):
    return write(responding(), tmp_path_factory.mktemp("fleet"), TARGETS_KW)


def table(text):
    return list(csv.DictReader(io.StringIO(text)))


def run(*arguments):
    done = flexmeter("fleet", *arguments)
    assert done.returncode == 0, done.stderr
    return done


def test_elastic_net_writes_results_slots_band_and_plot(given, tmp_path):
    paths = {flag: tmp_path / f"{flag}.csv" for flag in ("slots", "band", "left-out")}
    flags = [part for flag, path in paths.items() for part in (f"--{flag}", path)]
    arguments = ("baseline", *given, "--method", "elastic-net")
    done = run(*arguments, *flags, "--plot", tmp_path / "fleet.png")
    rows = table(done.stdout)
    assert tuple(rows[0]) == RESULT_COLUMNS
    assert {(row["home"], row["status"]) for row in rows} == {("fleet", "ok")}
    reductions_kwh = [float(row["reduction_kwh"]) for row in rows]
    assert reductions_kwh == pytest.approx([1.6, 1.6, -4.8, 9.6], abs=0.15)
    slots = table(paths["slots"].read_text())
    first_kwh = sum(float(slot["baseline_kw"]) for slot in slots[:8]) / 4
    assert first_kwh == pytest.approx(float(rows[0]["baseline_kwh"]), abs=0.002)
    assert [row["time"] for row in table(paths["band"].read_text())][::95] == ["00:00", "23:45"]
    assert (tmp_path / "fleet.png").read_bytes().startswith(b"\x89PNG")
    assert run(*arguments).stdout == done.stdout


def test_a_missing_home_is_named_and_stays_text(tmp_path):
    fleet = responding()
    fleet.load.names[0] = "<b>=1"
    during(fleet, EVENTS[0])[:, 0] = float("nan")
    page, left_out = tmp_path / "page.html", tmp_path / "left.csv"
    done = run("baseline", *write(fleet, tmp_path), "--plot", page, "--left-out", left_out)
    assert "Left out of 1 of 4 events for a gap in the event: '<b>=1'" in done.stderr
    assert table(left_out.read_text()) == [{"event": "d15h17", "home": "<b>=1", "reason": "gap"}]
    assert "&lt;b&gt;=1" in page.read_text()


def test_delivery_finds_the_share_that_was_delivered(given, tmp_path):
    done = run("delivery", *given, "--method", "linear", "--plot", tmp_path / "delivery.svg")
    rows = table(done.stdout)
    delivered_kw = [float(row["delivered_kw"]) for row in rows]
    assert delivered_kw == pytest.approx([0.8, 1.6, 2.4, 3.2], abs=0.03)
    assert all(float(row["low_kw"]) < float(row["high_kw"]) for row in rows[2:])
    assert "4 events delivered 80% of the scheduled energy" in done.stderr
    assert "Fit: slope 0.80, R² 1.00" in (tmp_path / "delivery.svg").read_text()


def test_clusters_write_members_and_results(given, tmp_path):
    members, results, plot = (tmp_path / name for name in ("m.csv", "r.csv", "p.svg"))
    flags = ("--members", members, "--results", results, "--plot", plot)
    done = run("clusters", *given, "--clusters", 2, "--draws", 2, *flags)
    assert [row["groups"] for row in table(done.stdout)] == ["6", "2", "2", "2", "2"]
    assert len(table(members.read_text())) == 12
    assert len(table(results.read_text())) == 4 * len(EVENTS)
    assert "Random groups" in plot.read_text()


def test_controls_come_from_flags_and_a_file(given, tmp_path):
    (tmp_path / "controls.csv").write_text("home\nh0\nh1\n")
    flags = ("--controls", tmp_path / "controls.csv", "--control", "h3")
    rows = table(run("control", *given, *flags, "--plot", tmp_path / "control.pdf").stdout)
    assert [row["home"] for row in rows[::4]] == ["h2", "h4", "h5"]
    assert float(rows[0]["reduction_kwh"]) == pytest.approx(0, abs=0.02)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["baseline", "--method", "net"], "or for a fleet, elastic-net"),
        (["baseline", "--method", "elastic-net", "--adjust", "additive"], "takes no adjustment"),
        (["baseline", "--method", "control-mean"], "has 0 homes and mean needs at least 1"),
        (["baseline", "--band", "b.csv"], "only --method elastic-net"),
        (["baseline", "--plot", "plot.txt"], "name the plot .html"),
        (["baseline", "--output", "no/such/folder.csv"], "no such folder"),
        (["baseline", "--control", "h9"], "there is no home 'h9'"),
        (["baseline", "--group", "north"], "--group is for the database"),
        (["baseline", "--from", "2030-01-01"], "no load between"),
        (["baseline", "--until", "2024-01-12"], "there are no events"),
        (["delivery", "--until", "2024-01-27"], "needs 3 events with a target, and there are 2"),
        (["clusters", "--features", "fft"], "must be dft or wavelet"),
        (["clusters", "--clusters", "6"], "needs 7 homes"),
    ],
)
def test_bad_input_names_its_cure(given, arguments, message):
    done = flexmeter("fleet", *arguments, *given)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr


def store(db, fleet):
    """As its gateways would share it."""
    homes.register(db, fleet.load.names)
    outdoor_cc = (fleet.inputs.temperature.values * 100).round().astype(int).reshape(-1, 96)
    messages = [
        {"home": name, "start": START_S + day * DAY_S, "power_w": power_w}
        | {"outdoor_cc": outdoor_cc[day].tolist()}
        for name in fleet.load.names
        for day, power_w in enumerate(fleet.load.column(name).astype(int).reshape(-1, 96).tolist())
    ]
    for each in fleet.events:
        programme.create(db, each, target_kw=TARGETS_KW[each.id])
    db.clock.now_s = fleet.load.end_s
    deliver(db, "intervals", *messages)


def test_the_database_gives_what_the_files_give(given, tmp_path):
    with Database(tmp_path / "f.db", Clock(START_S)) as db:
        stored = ("--database", tmp_path / "f.db", "--tz", "UTC")
        assert "share_intervals" in flexmeter("fleet", "baseline", *stored).stderr
        store(db, responding())
    for command in ("baseline", "delivery"):
        from_files = run(command, *given, "--method", "linear").stdout
        assert run(command, *stored, "--method", "linear").stdout == from_files


@pytest.fixture(params=["sqlite", "postgresql"])
def location(request, tmp_path):
    if request.param == "sqlite":
        yield tmp_path / "f.db"
    else:
        with Postgres() as server:
            yield server.new_database()


def test_the_database_knows_who_was_asked(location):
    with Database(location, Clock(START_S)) as db:
        homes.register(db, ["h0"], control=True)
        homes.register(db, ["h1", "h2", "h3", "private"], groups=["north"])
        programme.create(db, event(0, 6), group="north", target_kw=3)
        programme.opt_out(db, "d0h6", "h3")
        programme.create(db, event(1))
        programme.cancel(db, "d1h17")
        programme.create(db, event(5))
        store(db, made_fleet(days=2, homes=5))
        fleet = read_database(db, make_calendar("UTC"))
        north = read_database(db, fleet.calendar, group="north", from_s=START_S + 3600)
    assert [each.id for each in fleet.events] == ["d0h6"]
    assert fleet.asked.tolist() == [[False, True, True, False, False]]
    assert (fleet.inputs.controls, fleet.targets_w) == (["h0"], {"d0h6": 2000})
    assert (north.load.values == fleet.load.values[4:, 1:4]).all()

"""`flexmeter fleet economics`, `rebates` and `rebate-fit`, on files and on the database."""

import csv

import pytest

from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.programme import events as programme
from flexmeter_host.aggregator.programme import homes
from support.cli import flexmeter
from support.fleet import Clock, deliver, report
from support.made_fleet import DAY_S, START_S, during, event, made_fleet, write
from support.paths import ROOT

EVENTS = [event(15), event(22, 6, 1)]
TWO = "--method", "linear", "--method", "high4of5"


def responding():
    fleet = made_fleet(EVENTS, days=28, homes=5, noise=0.002)
    for each in EVENTS:
        during(fleet, each)[:] = (0.7 * during(fleet, each)).round()
    return fleet


@pytest.fixture(scope="module")
def given(tmp_path_factory):
    return write(responding(), tmp_path_factory.mktemp("economics"))


def table(text):
    return list(csv.DictReader(text.splitlines()))


def run(*arguments):
    done = flexmeter("fleet", *arguments)
    assert done.returncode == 0, done.stderr
    return done


def test_economics_prints_each_case_and_writes_events_and_a_page(given, tmp_path):
    page, by_event = tmp_path / "page.html", tmp_path / "events.csv"
    terms = "--share", 0.1, "--share", 0.5, "--a1", 0.01, "--count", 8
    done = run("economics", *given, *terms, "--plot", page, "--by-event", by_event)
    rows = {(row["customers"], row["method"], row["share"]): row for row in table(done.stdout)}
    assert len(rows) == 3 * 11 * 2  # with `perfect`, and without the two that need more history
    assert "too few baselines: quadratic, lagged" in done.stderr
    perfect, high = (rows["naive", method, "0.500"] for method in ("perfect", "high5of10"))
    assert (perfect["profit_pct"], perfect["break_even_share"]) == ("18.0", "1.000")
    assert float(high["profit"]) == pytest.approx(
        float(high["saving"]) - float(high["paid"]), abs=0.001
    )
    own = [
        row for row in table(by_event.read_text()) if list(row.values())[:3] == [*high.values()][:3]
    ]
    assert len(own) == 8
    assert sum(float(row["paid"]) for row in own) == pytest.approx(float(high["paid"]), abs=0.001)
    assert "naive: Payments follow" in done.stderr and "another --seed" in done.stderr
    assert "<svg" in page.read_text() and "Most profit" in page.read_text()


def test_rebates_finds_the_impact_and_the_cost(given, tmp_path):
    files = "--plot", tmp_path / "plot.svg", "--by-event", tmp_path / "events.csv"
    done = run("rebates", *given, *TWO, "--rate", 2, "--paid-on", "linear", *files)
    exact, high = table(done.stdout)
    assert float(exact["impact_pct"]) == pytest.approx(30, abs=0.3)
    assert float(exact["misplaced_pct"]) < 2 < float(high["misplaced_pct"])
    each = [row for row in table(files[3].read_text()) if row["method"] == "linear"]
    assert [row["cost_per_kw"] for row in each] == ["4.000", "2.000"]
    assert "Cost per kW" in files[1].read_text()


def test_the_impact_can_come_from_an_adjusted_method(given, tmp_path):
    flags = "--method", "ema", "--adjust", "none", "--adjust", "additive", "--rate", 1
    run("rebates", *given, *flags, "--paid-on", "ema+additive", "--by-event", tmp_path / "e.csv")
    plain, adjusted = table((tmp_path / "e.csv").read_text())[:2]
    assert plain["impact_pct"] != adjusted["impact_pct"] == adjusted["applied_pct"]


def test_an_assumed_impact_needs_no_events(given):
    forms = "--adjust", "none", "--adjust", "additive"
    done = run("rebates", given[0], "--tz", "UTC", *TWO, *forms, "--rate", 1, "--impact", 0.2)
    assert [row["method"] for row in table(done.stdout)] == ["high4of5", "high4of5+additive"]
    assert "Left out for too few baselines: linear, linear+additive" in done.stderr


def test_a_fitted_rebate_is_applied_to_its_own_event(given, tmp_path):
    lines = [
        f"{name};{4 + kwh};4;{str(max(rate * kwh, 0)).replace('.', ',')}"
        for name, rate in (("d15h17", 1.5), ("d22h6", 2.5))
        for kwh in (-1, 1, 2, 3)
    ]
    paid = tmp_path / "paid.csv"
    paid.write_text("\n".join(["Event;Baseline kWh;Actual kWh;Amount", *lines, "=odd;1;2;9,5"]))
    done = run("rebate-fit", paid, "--plot", tmp_path / "fit.svg")
    assert [row["per_kwh"] for row in table(done.stdout)] == ["1.5000", "2.5000", "", "2.0000"]
    assert "1 payments went to homes that did not reduce" in done.stderr
    assert "\n=odd" not in done.stdout
    flags = "--paid-on", "linear", "--payments", paid, "--by-event", tmp_path / "events.csv"
    run("rebates", *given, "--method", "linear", *flags)
    assert [row["cost_per_kw"] for row in table(flags[-1].read_text())] == ["3.000", "2.500"]


def test_the_database_gives_what_the_files_give(given, tmp_path):
    fleet, stored = responding(), ("--database", tmp_path / "f.db", "--tz", "UTC")
    tariff = "--tariff", ROOT / "deploy/tariff-rebate.example.json"
    with Database(tmp_path / "f.db", Clock(START_S)) as db:
        assert "settle list" in flexmeter("fleet", "rebate-fit", *stored).stderr
        homes.register(db, fleet.load.names)
        for each in EVENTS:
            programme.create(db, each)
        db.clock.now_s = fleet.load.end_s
        for name in fleet.load.names:
            days = enumerate(fleet.load.column(name).astype(int).reshape(-1, 96).tolist())
            shared = [{"home": name, "start": START_S + d * DAY_S, "power_w": w} for d, w in days]
            deliver(db, "intervals", *(day | {"outdoor_cc": [None] * 96} for day in shared))
        *timely, late = (report(f"h{n}", each, 2000 * n, 2000) for each in EVENTS for n in range(5))
        deliver(db, "report", *timely)
        assert flexmeter("settle", "close", "2024-01", *stored, *tariff).returncode == 0
        deliver(db, "report", late)
        assert flexmeter("settle", "close", "2024-02", *stored, *tariff).returncode == 0
    fitted = run("rebate-fit", *stored).stdout
    assert [(row["payments"], row["per_kwh"], row["r2"]) for row in table(fitted)] == [
        (count, "0.2500", "1.0000") for count in ("5", "5", "10")
    ]
    shown = [
        flexmeter("settle", "show", day, *stored[:2], "--table", "lines").stdout
        for day in ("2024-01", "2024-02")
    ]
    assert len(table(shown[1])) == 1
    (tmp_path / "lines.csv").write_text(shown[0] + shown[1].partition("\n")[2])
    assert run("rebate-fit", tmp_path / "lines.csv").stdout == fitted
    one = "--method", "mid4of6"
    done = run("economics", *stored, *one)
    assert done.stdout == run("economics", *given, *one).stdout
    assert done.stderr.endswith("needs 5 methods.\n")
    from_files = run("rebates", *given, *one, "--rate", 0.25).stdout
    assert run("rebates", *stored, *one).stdout == from_files


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("economics --share 10", "--share: "),
        ("economics --share nan", "--share: "),
        ("economics --reduction 20", "--reduction: "),
        ("economics --customers greedy", "--customers: "),
        ("economics --a1 inf", "--a1: "),
        ("economics --a1 0", "nothing to save"),
        ("economics --count 2", "at least 6 events"),
        ("economics --method elastic-net", "--method: "),
        ("economics --hours evening", "--hours"),
        ("rebates", "either --rate or --payments"),
        ("rebates --rate -1", "--rate: "),
        ("rebates --rate 1 --impact 20", "--impact: "),
        ("rebates --rate 1 --hours 6-8", "--hours goes with --impact"),
        ("rebates --rate 1 --paid-on best", "--paid-on: "),
        ("rebates --rate 1 --paid-on ema+more", "--paid-on: "),
        ("rebates --rate 1 --until 2024-01-20", "needs 1 decrease event"),
    ],
)
def test_bad_flags_are_named(given, arguments, said):
    done = flexmeter("fleet", *arguments.split(), *given)
    assert (done.returncode, done.stdout) == (2, "") and said in done.stderr


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("home,reduction_kwh\na,1", "amount"),
        ("home,amount\na,1", "add the column reduction_kwh"),
        ("reduction_kwh,amount\n1,1\n2,much", "line 3"),
        ("reduction_kwh,amount\n1,1\n2,1e300", "line 3"),
        ("reduction_kwh,amount\n1,1\n2,2", "needs 3 payments"),
        ("event,home,reduction_kwh,amount\ne,a,1,1\ne,a,2,2", "paid twice"),
        ("reduction_kwh,amount,currency\n1,1,EUR\n2,50,CZK", "one currency"),
    ],
)
def test_bad_payments_are_named(tmp_path, text, said):
    (tmp_path / "paid.csv").write_text(text)
    done = flexmeter("fleet", "rebate-fit", tmp_path / "paid.csv")
    assert (done.returncode, done.stdout) == (2, "") and said in done.stderr

"""`flexmeter backtest`, as a user runs it."""

import io
import socket
import sys

import numpy as np
import pandas as pd
import pytest

from flexmeter.settings import ADJUSTMENTS
from flexmeter_host import parallel
from flexmeter_host.backtest import score
from flexmeter_host.backtest.run import METHODS
from support.cli import flexmeter
from support.peers import program
from support.random_homes import random_home, write_homes

MARKUP = "<img src=x onerror=alert(1)>"
PLACEBOS = "".join(
    f"p{day},2024-02-{day}T{hour}:00Z,2024-02-{day}T{hour + length}:00Z,decrease\n"
    for day, hour, length in ((10, 17, 2), (13, 10, 1), (15, 18, 3), (16, 12, 2))
)


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    """More homes than one batch holds."""
    names = [MARKUP, "=1+1", *(f"h{index}" for index in range(10))]
    homes = {name: np.abs(random_home(i, 42, 2000, 0)[0]) + 50 for i, name in enumerate(names)}
    homes["h8"][36 * 96 + 41] = np.nan  # in p13
    homes["h9"][:] = np.nan
    outdoor_c = random_home(0, 42, 1, 0)[1] / 100
    return write_homes(tmp_path_factory.mktemp("fleet"), homes, outdoor_c)


def scores(tmp_path, *arguments):
    done = flexmeter("backtest", *arguments, "--output", tmp_path / "scores.csv")
    assert done.returncode == 0, done.stderr
    table = pd.read_csv(tmp_path / "scores.csv").fillna({"home": ""})
    return done, table.set_index(["scope", "home", "method", "adjust", "per"]).sort_index()


def test_scores_follow_their_definitions():
    found = score([3, 1, 4, np.nan], [2, 4, 0, 9])  # errors of 1, -3 and 4 on a mean of 2
    assert (found.count, found.mape_pct) == (3, 62.5)
    assert (found.mae, found.bias, found.opi) == pytest.approx((8 / 3, 2 / 3, 5 / 3))
    assert (found.mpe_pct, found.nrmse_pct) == pytest.approx((100 / 3, 50 * (26 / 3) ** 0.5))
    assert np.isnan(score([], []).mae) and np.isnan(score([1], [0]).mpe_pct)


def test_every_method_and_adjustment_is_ranked_and_written(fleet, tmp_path):
    done, table = scores(tmp_path, *fleet)
    lines = [line.split() for line in done.stdout.splitlines() if line[:2].strip().isdigit()][1:]
    assert sorted((line[1], line[2]) for line in lines) == sorted(
        (method, adjust) for method in METHODS for adjust in ADJUSTMENTS
    )
    errors = [float(line[3]) for line in lines]
    assert errors == sorted(errors)
    assert "Backtest: 12 of 12 homes" in done.stderr
    assert len(table) == (2 + 11) * len(lines) * 2 and "'=1+1" in table.loc["home"].index
    assert table.loc[:, "mae":"nrmse_pct"].notna().all(axis=None)
    assert table.mape_pct.notna().tolist() == [key[0] == "fleet" for key in table.index]
    assert table.xs("event", level="per").loc["all"]["count"].nunique() == 1


@pytest.mark.parametrize(("method", "adjust"), [("thermal", "none"), ("pjm", "multiplicative")])
def test_placebo_scores_are_those_of_flexmeter_baseline(fleet, tmp_path, method, adjust):
    events = tmp_path / "placebos.csv"
    events.write_text("id,start,end,direction\n" + PLACEBOS)
    flags = "--method", method, "--adjust", adjust
    table = scores(tmp_path, *fleet, "--placebo", events, *flags)[1]
    rows = pd.read_csv(
        io.StringIO(flexmeter("baseline", *fleet, "--events", events, *flags).stdout)
    )
    rows = rows[rows.status == "ok"]
    groups = [("all", "", rows), ("home", "h8", rows[rows.home == "h8"])]
    if adjust == "none":
        groups.append(("fleet", "", rows.groupby("event").sum()))
    for scope, home, each in groups:
        found, errors_kwh = table.loc[scope, home, method, adjust, "event"], each.reduction_kwh
        assert found["count"] == len(each) == {"all": 43, "home": 3, "fleet": 4}[scope]
        wanted = errors_kwh.abs().mean(), errors_kwh.mean()
        assert (found.mae, found.bias) == pytest.approx(wanted, abs=0.003)


def test_slots_events_and_the_pool_by_hand(tmp_path):
    a_w, b_w = np.full((2, 10, 96), 1000.0)
    a_w[9, 45:47], b_w[9, 45:47] = 3000, 200  # the pool's factor is 1.6
    a_w[9, 48:52] = 1400, 600, 1400, 1400
    b_w[:9, 48:52] = b_w[9, 48:52] = 3000
    given = write_homes(tmp_path, {"a": a_w.ravel(), "b": b_w.ravel()})
    (tmp_path / "p.csv").write_text(
        "id,start,end,direction\np,2024-01-17T12:00Z,2024-01-17T13:00Z,decrease"
    )
    done, table = scores(tmp_path, *given, "--placebo", tmp_path / "p.csv", "--method", "mid4of6")
    for key, wanted in (
        (("home", "a", "mid4of6", "none", "slot"), (4, 0.4, -0.2)),
        (("home", "a", "mid4of6", "none", "event"), (1, 0.2, -0.2)),
        (("all", "", "mid4of6", "multiplicative", "event"), (2, 2.1, -0.3)),
        (("fleet", "", "mid4of6", "multiplicative", "event"), (1, 2.2, 2.2)),
    ):
        assert tuple(table.loc[key][["count", "mae", "bias"]]) == wanted
    assert "mostly chance" in done.stdout


def test_days_with_events_and_their_rebounds_are_neither_scored_nor_learnt(tmp_path):
    load_w = np.full((30, 96), 1000.0)
    load_w[22, 88:], load_w[23, :8] = 0, 5000
    event = "e,2024-01-30T22:00Z,2024-01-31T00:00Z,decrease\n"
    given = write_homes(tmp_path, {"a": load_w.ravel()}, events=event)
    done, table = scores(tmp_path, *given, "--hours", "22:00-23:30", "--hours", "3-4")
    assert "57 placebo windows" in done.stdout
    assert table.xs("none", level="adjust").mae.max() == 0
    assert "no temperature: linear, quadratic, thermal" in " ".join(done.stdout.split())


def test_rest_day_sizes_leave_the_reference_alone(fleet, tmp_path):
    usual = scores(tmp_path, *fleet, "--method", "pjm")[1].mae["all", ""]
    flags = "--method", "pjm", "--rest-x", "1", "--rest-y", "2"
    changed = scores(tmp_path, *fleet, *flags)[1].mae["all", ""]
    assert changed["mid4of6"].equals(usual["mid4of6"]) and not changed["pjm"].equals(usual["pjm"])


def test_processes_give_the_same_scores(fleet, tmp_path):
    assert flexmeter("backtest", *fleet, "--jobs", "2", "--column", "absent").returncode == 2
    assert scores(tmp_path, *fleet, "--jobs", "2")[1].equals(scores(tmp_path, *fleet)[1])


@pytest.mark.long
def test_a_dask_cluster_gives_the_same_scores(fleet, tmp_path):
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
    ):
        remote = scores(tmp_path, *fleet, "--scheduler", cluster.scheduler_address)[1]
        assert cluster.scheduler.n_tasks == 2
    assert remote.equals(scores(tmp_path, *fleet)[1])


def test_a_cluster_that_cannot_work_is_named(fleet, monkeypatch):
    distributed = pytest.importorskip("distributed")

    def refusal(address):
        done = flexmeter("backtest", *fleet, "--scheduler", address)
        return done.returncode, done.stderr.splitlines()[-1]

    monkeypatch.setattr(parallel, "WORKER_TIMEOUT_S", 0.2)
    with distributed.LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        status, said = refusal(cluster.scheduler_address)
        assert status == 1 and "has no worker" in said
    monkeypatch.setattr(parallel, "CONNECT_TIMEOUT_S", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{deaf.getsockname()[1]}"
        assert refusal(f"tcp://{address}")[0] == 1
        assert refusal(f"pigeon://{address}")[0] == 2
        monkeypatch.setitem(sys.modules, "distributed", None)
        assert "flexmeter[dask]" in refusal(f"tcp://{address}")[1]


@pytest.mark.long
def test_the_report_stands_alone_in_a_browser_and_names_stay_text(fleet, tmp_path):
    playwright = pytest.importorskip("playwright.sync_api")
    chromium = program("chromium")
    report = tmp_path / "report.html"
    assert flexmeter("backtest", *fleet, "--html", report).returncode == 0
    with playwright.sync_playwright() as driver:
        page, seen = driver.chromium.launch(executable_path=chromium).new_page(), []
        page.on("request", lambda request: seen.append(request.url))
        page.goto(report.as_uri())
        assert seen == [report.as_uri()]
        assert (page.locator("figure svg").count(), page.locator("img, script").count()) == (3, 0)
        homes = page.locator("table").last.inner_text()
        assert MARKUP in homes and "h9\tnot scored" in homes


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        ("--method median", "--method: must be one of"),
        ("--adjust scaled", "--adjust: must be one of"),
        ("--hours 17:10-19:00", "quarter-hours"),
        ("--hours 25-26", "--hours"),
        ("--hours 6-8 --placebo {folder}/p.csv", "give one of them"),
        ("--placebo {folder}/absent.csv", "absent.csv"),
        ("--rest-x 1 --rest-y 2", "--method"),
        ("--html {folder}/no/report.html", "no such folder"),
        ("--html {folder}", "is a folder"),
        ("--output {folder}/outdoor.csv", "already uses"),
        ("--jobs 0", "--jobs"),
    ],
)
def test_bad_input_is_refused(fleet, flags, named):
    done = flexmeter("backtest", *fleet, *flags.format(folder=fleet[0].parent).split())
    assert (done.returncode, done.stdout) == (2, "")
    assert named in done.stderr


def test_data_with_nothing_to_score_is_refused(tmp_path):
    event = "e,2024-01-08T12:00Z,2024-01-08T13:00Z,decrease\n"
    for events, named in (("", "three weeks"), (event, "--events")):
        done = flexmeter("backtest", *write_homes(tmp_path, {"a": np.ones(96)}, events=events))
        assert done.returncode == 2 and named in done.stderr


def test_a_home_that_uses_nothing_has_no_percentages(tmp_path):
    given = write_homes(tmp_path, {"off": np.zeros(30 * 96)}, np.zeros(30 * 96))
    done, table = scores(tmp_path, *given, "--html", tmp_path / "report.html")
    assert (table.mae == 0).all() and table.mpe_pct.isna().all() and "nan" not in done.stdout

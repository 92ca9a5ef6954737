"""`flexmeter fleet physical` as a user runs it."""

import csv
import io
from dataclasses import replace

import pytest

from flexmeter_host import files
from support.behaving import behaving
from support.cli import flexmeter
from support.made_fleet import write


@pytest.fixture(scope="module")
def made():
    return behaving(4, "wastes", days=42, events=6)


@pytest.fixture(scope="module")
def given(made, tmp_path_factory):
    outdoor = replace(made.fleet.inputs.temperature, names=["temperature_c"])
    fleet = replace(made.fleet, inputs=replace(made.fleet.inputs, temperature=outdoor))
    return ["fleet", "physical", *write(fleet, tmp_path_factory.mktemp("physical"))]


def table(text):
    return list(csv.DictReader(io.StringIO(text)))


def series(path, table, name):
    stamps = map(files.iso_stamp, table.starts_s.tolist())
    files.write_rows(path, ["timestamp", name], list(zip(stamps, table.values[:, 0], strict=True)))
    return path


def test_it_writes_verdicts_models_results_and_a_page(made, given, tmp_path):
    flat = replace(made.indoor, values=made.indoor.values * 0 + 200)
    results, models, page = (tmp_path / name for name in ("r.csv", "m.csv", "p.html"))
    done = flexmeter(
        *given,
        *("--indoor", series(tmp_path / "in.csv", made.indoor, "Indoor temperature (°C)")),
        *("--prices", series(tmp_path / "prices.csv", flat, "EUR/MWh")),
        *("--results", results, "--models", models, "--plot", page),
    )
    assert done.returncode == 0, done.stderr
    (home,) = table(done.stdout)
    assert (home["verdict"], home["sensor"]) == ("gaming", "yes")
    assert float(home["extra_kwh"]) == pytest.approx(4, abs=0.7)
    assert "not proof" in done.stderr
    rows = table(results.read_text())
    assert [row["status"] for row in rows] == ["ok"] * 6
    for row in rows:
        assert float(row["saving"]) == pytest.approx(0.2 * float(row["reduction_kwh"]), abs=1e-3)
        assert float(row["penalty"]) == pytest.approx(0.2 * float(row["rebound_kwh"]), abs=1e-3)
        assert 0 < float(row["saving_pct"]) < 30
    assert float(table(models.read_text())[0]["indoor_fit"]) > 0.5
    assert "<svg" in page.read_text()


def test_bad_input_gets_one_message(made, given, tmp_path):
    outdoor = series(tmp_path / "out.csv", made.fleet.inputs.temperature, "home")
    for flags, message in [
        (("--indoor", outdoor), "no heated room"),
        (("--prices", outdoor), "--results"),
        (("--window-slots", 4), "the model sets the windows"),
        (("--until", "2023-12-05"), "needs 14 days"),
    ]:
        done = flexmeter(*given, *flags)
        assert (done.returncode, done.stdout) == (2, "")
        assert message in done.stderr

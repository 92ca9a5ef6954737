"""The manual's links lead somewhere, and its walk-throughs work as they are written."""

import csv
import re
import shlex
from pathlib import Path

from flexmeter.events import Event
from flexmeter_host.aggregator.database import Database
from support.cli import flexmeter
from support.fleet import HOUR, Clock, deliver, report
from support.paths import ROOT
from support.portable import utc

README = ROOT / "README.md"
PAGES = sorted((ROOT / "docs").glob("*.md"))


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def leads_somewhere(page, link):
    name, _, anchor = link.partition("#")
    target = page.parent / name if name else page
    return target.exists() and (not anchor or anchor in anchors(target))


def blocks(name, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / name).read_text(), re.DOTALL)


def commands(name):
    lines = "".join(blocks(name, "sh")).replace("\\\n", " ").splitlines()
    return [shlex.split(line) for line in lines]


def run(words):
    assert words[0] == "flexmeter"
    done = flexmeter(*words[1:])
    assert done.returncode == 0, f"{words}\n{done.stderr}"
    return done.stdout


def rows(text):
    return list(csv.DictReader(text.splitlines()))


def test_every_link_and_anchor_leads_somewhere():
    broken = [
        (page.name, link)
        for page in [README, *PAGES]
        for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose(page))
        if not leads_somewhere(page, link)
    ]
    assert broken == []


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES if f"(docs/{page.name})" not in README.read_text()] == []


def test_the_pages_that_the_source_names_exist():
    named = {
        link
        for folder in ("lib", "gateway", "host_tools")
        for source in (ROOT / folder).rglob("*.py")
        for link in re.findall(r"docs/[\w-]+\.md(?:#[\w-]+)?", source.read_text())
    }
    assert named and [link for link in named if not leads_somewhere(README, link)] == []


def test_the_analysts_guide_leads_to_the_fleets_reduction(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (script,) = blocks("analyst.md", "python")
    exec(script, {})

    _, ranking, _, explanation, fleet, _ = map(run, commands("analyst.md"))

    assert "thermal" in ranking and "home-1" in explanation
    assert Path("season.html").exists() and Path("season.xlsx").exists()
    results = [*rows(Path("reductions.csv").read_text()), *rows(fleet)]
    assert [row["home"] for row in results] == ["home-1", "home-2", "home-3", "fleet"]
    for row in results:
        assert row["status"] == "ok"
        assert float(row["actual_kwh"]) < 0.2 * float(row["baseline_kwh"])  # standby alone
        assert float(row["low_kwh"]) < float(row["reduction_kwh"]) < float(row["high_kwh"])


def test_the_operators_guide_leads_to_a_settled_month(tmp_path, monkeypatch):
    """No broker or server runs: the homes' reports are handed straight to the aggregator."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("FLEXMETER_DATABASE", raising=False)
    Path("deploy").symlink_to(ROOT / "deploy")
    clock = Clock(utc("2030-01-13"))
    monkeypatch.setattr(Database.__init__, "__defaults__", (clock,))
    start_s = utc("2030-01-14") + 16 * HOUR
    event = Event("cold-snap", start_s, start_s + 2 * HOUR, "decrease")
    printed = {}

    for words in commands("operator.md"):
        if words[0] == "export":
            monkeypatch.setenv(*words[1].split("="))
        elif words[-1] == "&":
            run([*words[:-1], "--help"])
        else:
            printed[" ".join(words[1:3])] = run(words)
        if words[1:3] == ["events", "receipts"]:
            clock.now_s = utc("2030-02-02")
            doubtful = report("home-002", event, baseline_w=20_000, actual_w=400)
            with Database("pilot/flexmeter.db") as db:
                deliver(db, "report", report("home-001", event), doubtful)

    assert [(row["counted"], row["held"]) for row in rows(printed["totals"])] == [("1", "1")]
    assert [row["home"] for row in rows(printed["held list"])] == ["home-002"]
    assert [row["total"] for row in rows(printed["settle preview"])] == ["0.80", "9.80"]
    assert Path("january.xlsx").exists() and Path("january.db").exists()
    assert "home-002" in Path("letters.html").read_text() and Path("season.html").exists()

"""Seconds for `flexmeter meters load` to store and assess a day of 10,000 homes under `thermal`.

The homes have 120 days of history, with an event on every fourth day. The day has an event too.
"""

import argparse
import resource
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

from flexmeter_host import files
from flexmeter_host.aggregator import schema
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.meters import loading, outdated, rule
from flexmeter_host.aggregator.meters.meter_file import MeterFile
from flexmeter_host.aggregator.programme import events
from flexmeter_host.aggregator.results import totals
from flexmeter_host.settlement import rules
from support.cli import FLEXMETER
from support.fleet import Clock
from support.made_fleet import event, made_fleet
from support.meters import at_day
from support.postgres import Postgres

DAYS, KINDS = 120, 200
EVENTS = [event(day) for day in range(0, DAYS + 1, 4)]


def prepare(location, folder, count, method):
    """Writes the last day as files, and stores the others as if they had been assessed."""
    unit = made_fleet(days=DAYS + 1, homes=1, noise=0)
    outdoor, random = unit.inputs.temperature, np.random.default_rng(0)
    kinds_w = np.abs(
        unit.load.values * (1 + 0.3 * random.standard_normal((unit.load.slots, KINDS)))
    )
    ids, today_w = [f"home{number:05}" for number in range(count)], []
    with Database(location, Clock(at_day(DAYS))) as db:
        rules.set_rule(db, method=method, timezone="Europe/Prague", holidays="CZ")
        for first in range(0, count, KINDS):
            names = ids[first : first + KINDS]
            load_w = (kinds_w[:, : len(names)] * random.uniform(0.5, 3, len(names))).round()
            history = files.Table(at_day(0), names, load_w[:-96])
            loading.load(db, MeterFile("history", history, outdoor.window(at_day(0), DAYS * 96)))
            today_w.append(load_w[-96:].copy())
        events.create_many(db, EVENTS, allow_past=True)
        with db.write() as connection:
            for each in EVENTS[:-1]:
                skip_assessment(connection, each.id)
        assert outdated.count(db) == 0
    files.write_load(files.Table(at_day(DAYS), ids, np.hstack(today_w)), folder / "day.csv")
    files.write_load(outdoor.window(at_day(DAYS), 96), folder / "outdoor.csv", 2)


def skip_assessment(connection, event):
    """The 300,000 earlier reports would take ten minutes to make, and the day reads none."""
    connection.exec_driver_sql(
        "INSERT INTO assessments SELECT event, home, rev, 1, 1 FROM assignments "
        f"WHERE event = '{event}'"
    )
    row = connection.execute(schema.events.select().where(schema.events.c.id == event)).one()
    done = {"meter_rule": rule.text_for(connection, row), "assessed_version": row.version}
    connection.execute(schema.events.update().where(schema.events.c.id == event), done)


def measure(location, folder, count, method):
    prepare(location, folder, count, method)
    arguments = folder / "day.csv", "--temperature", folder / "outdoor.csv", "--database", location
    started_s = time.monotonic()
    subprocess.run([*FLEXMETER, "meters", "load", *arguments], check=True)
    took_s = time.monotonic() - started_s
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    with Database(location) as db:
        assert totals.of_event(db, EVENTS[-1].id).counts.counted == count
    print(f"{count} homes, {method}: {took_s:.1f} s, {used.ru_utime + used.ru_stime:.1f} s of CPU")
    print(f"meters {took_s:.1f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--homes", type=int, default=10_000)
    parser.add_argument("--method", default="thermal")
    parser.add_argument("--postgres", action="store_true")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if given.postgres:
            with Postgres() as server:
                measure(server.new_database(), Path(scratch), given.homes, given.method)
        else:
            measure(Path(scratch, "meters.db"), Path(scratch), given.homes, given.method)

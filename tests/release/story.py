"""One home's fortnight, which the release ran to make its files and which today's code repeats."""

import json
import tarfile

from release import PINS
from support.cli import flexmeter
from support.device_rig import Nibe
from support.fake_modbus import FakeStream
from support.fakes import Rig
from support.portable import utc

DAYS = 21
START = utc("2022-03-07")
HOUR = 3600
SETTLED, UNSENT, RUNNING, COMING = (START + hours * HOUR for hours in (1, 9, 17, 20))
STOPPED = RUNNING + HOUR // 2
"""The power fails here: one report is delivered, one is not, and a request is in force."""

VIEWS = (
    "homes list",
    "groups list",
    "schedules list",
    "totals",
    "reports",
    "set-aside",
    "settle list",
    "settle show 2022-03",
    "settle show 2022-03 --home h1",
)


def load_w(time_s):
    in_event = any(0 <= time_s - start < HOUR for start in (SETTLED, UNSENT, RUNNING))
    return 200 if in_event else 1000 + time_s // 900 % 7 * 50


class Home(Rig):
    def __init__(self, start="2022-03-07", folder=None, nibe=None):
        self.nibe = nibe or Nibe()
        settings = {"control": {"enabled": True}, "baseline": {"also": ["high5of10"]}}
        super().__init__(start, load_w, folder, poll_s=60, share_intervals=True, **settings)

    def open_stream(self, bus):
        return FakeStream({1: self.nibe})


def view(name, database):
    done = flexmeter(*name.split(), "--database", database)
    assert done.returncode == 0, done.stderr
    return done.stdout


def unpack(name, folder):
    with tarfile.open(PINS / f"{name}.tar.xz") as archive:
        for member in archive:
            path = folder / name / member.name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(archive.extractfile(member).read())
            path.chmod(member.mode)
    return folder / name


def recorded(name):
    return json.loads((PINS / f"{name}.json").read_text())

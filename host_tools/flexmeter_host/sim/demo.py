"""A small simulated pilot: weeks of normal life, then a week of requests."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from pathlib import Path

from flexmeter.units import DAY_S
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.programme import schedules
from flexmeter_host.calendars import make_calendar, zone_info, zone_rule
from flexmeter_host.errors import Failure, InputError
from flexmeter_host.sim.bidding import Bid, Bidder, foretell
from flexmeter_host.sim.gateway_process import Runtime, launcher
from flexmeter_host.sim.house import House, Record, simulate, varied_design
from flexmeter_host.sim.pilot import Pilot, PilotHome
from flexmeter_host.sim.schedule import pilot_week
from flexmeter_host.sim.weather import Weather

TZ = "Europe/Prague"
METHOD, OTHER_METHOD = "mid4of6", "thermal"
_EVENT_WEEK = date(2022, 1, 31)
_POLL_S = 300  # also the houses' step, so that polling misses nothing
_SKIP = {"heat_pump": ["import_wh", "running"], "house_meter": ["import_wh", "export_wh"]}
_SEEDS_APART = 1000


@dataclass(frozen=True)
class Truth:
    """What only a simulation knows about a home."""

    runtime: Runtime
    actual: Record
    baseline: Record
    """Of a twin that got no requests."""

    def reduction_wh(self, start_s: int, end_s: int) -> float:
        return self.baseline.heat_pump_wh(start_s, end_s) - self.actual.heat_pump_wh(start_s, end_s)


@dataclass(frozen=True)
class FinishedDemo:
    """To read it as it stood, open `Database(database, lambda: now_s)`."""

    database: Path
    tz: str
    now_s: int
    truths: dict[str, Truth]
    bid: Bid | None = None


class Demo:
    """The last home is the control group, and every other home shares its intervals.

    The last request goes only to homes that are chosen to a target.
    """

    def __init__(
        self, homes: int, history_weeks: int, seed: int = 0, contacts: bool = False
    ) -> None:
        self._contacts = contacts
        self._weather = Weather(seed)
        self.days = 7 * history_weeks + 7
        self.notes: list[str] = []
        self._events = pilot_week(_EVENT_WEEK, zone_info(TZ))
        self._calendar = make_calendar(TZ)
        monday_s = self._calendar.day_start(self._calendar.day(self._events[0].start))
        self._start_s = monday_s - 7 * history_weeks * DAY_S
        self._designs = {
            f"home-{number}": varied_design(seed * _SEEDS_APART + number, self._weather)
            for number in range(1, homes + 1)
        }
        self._first_runtime: Runtime = "micropython"
        try:
            launcher("micropython")
        except (InputError, Failure) as error:
            self._first_runtime = "cpython"
            self.notes.append(f"Every gateway runs on CPython, because {error}.")

    def run(self, database: Path, on_days: Callable[[int], None] = lambda _: None) -> FinishedDemo:
        """`on_days` is told how many more of `days` have passed."""
        houses = {
            name: House(design, self._calendar, self._start_s, _POLL_S)
            for name, design in self._designs.items()
        }
        members = [self._member(index, *home) for index, home in enumerate(houses.items())]
        *for_all, last = self._events
        with Pilot(members, for_all, self._start_s, _POLL_S, database) as pilot:
            bidder = Bidder(pilot, last, self._weather)
            for _ in range(self.days):
                for _ in range(DAY_S // _POLL_S):
                    pilot.step()
                    bidder.follow()
                on_days(1)
            pilot.finish()
            foretell(pilot.db, self._weather)
        truths = {}
        for member in members:
            house = houses[member.name]
            twin = simulate(
                house.design, self._calendar, self._start_s, pilot.now_s, step_s=_POLL_S
            )
            truths[member.name] = Truth(member.runtime, house.record(), twin)
        return FinishedDemo(database, TZ, pilot.now_s, truths, bidder.bid)

    def _member(self, index: int, name: str, house: House) -> PilotHome:
        config = {
            "timezone": zone_rule(TZ),
            "baseline": {"method": METHOD, "also": [OTHER_METHOD]},
            "control": {"enabled": True},
            "control_group": index == len(self._designs) - 1,
            "share_intervals": index % 2 == 0,
        }
        runtime: Runtime = "cpython" if index else self._first_runtime
        return PilotHome(name, house, config, runtime, _SKIP, self._contacts)


def plan_next_week(db: Database) -> None:
    """Repeats the requests as a schedule, so that the dashboard has events to change and cancel."""
    zone, entries = zone_info(TZ), []
    for event in pilot_week(_EVENT_WEEK, zone):
        start = datetime.fromtimestamp(event.start, zone)
        minute = 60 * start.hour + start.minute
        end_minute = minute + (event.end - event.start) // 60
        entries.append(schedules.Entry(start.weekday(), minute, end_minute, event.direction))
    # Today stays free for events of the visitor's own.
    first_day = datetime.fromtimestamp(db.now_s(), zone).date() + timedelta(1)
    schedules.add(db, "pilot", entries, TZ, first_day=first_day, last_day=first_day + timedelta(6))

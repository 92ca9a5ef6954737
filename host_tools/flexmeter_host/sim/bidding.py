"""One event of a simulated pilot that is forecast, chosen to a target and kept on it."""

from dataclasses import dataclass, replace

import numpy as np

from flexmeter.events import Event
from flexmeter.units import SLOT_S
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.forecasts import fleet, offers, weather
from flexmeter_host.aggregator.programme import events
from flexmeter_host.aggregator.readings import USUAL_STATION
from flexmeter_host.aggregator.results import receipts
from flexmeter_host.aggregator.targets import booking, parts, reserves
from flexmeter_host.aggregator.targets.choosing import choose
from flexmeter_host.aggregator.targets.wish import Wish
from flexmeter_host.errors import Failure
from flexmeter_host.forecast.outlook import Total
from flexmeter_host.sim.pilot import NOTICE_S, Pilot
from flexmeter_host.sim.weather import Weather

_OF_REACH = 0.6  # leaves homes in reserve
_TARGET_STEP_W = 100


@dataclass(frozen=True)
class Bid:
    event: str
    forecast: Total


class Bidder:
    """Call `follow` after each step of the pilot."""

    def __init__(self, pilot: Pilot, event: Event, sky: Weather) -> None:
        self._pilot, self._event, self._sky = pilot, event, sky
        self.bid: Bid | None = None

    def follow(self) -> None:
        now_s, event = self._pilot.now_s, self._event
        is_near = event.start - SLOT_S <= now_s < event.end
        if self.bid is None and now_s >= event.start - NOTICE_S:
            self.bid = self._make_bid()
        elif is_near and now_s % SLOT_S == reserves.PROGRESS_DUE_S:
            self._steer()

    def _make_bid(self) -> Bid:
        pilot, db, event = self._pilot, self._pilot.db, self._event
        wish = Wish(start_s=event.start, end_s=event.end, target_w=_TARGET_STEP_W)
        foretell(db, self._sky)
        pilot.hear_all()
        fleet.ask(db, wish.window)
        pilot.wait_until("made no offer", lambda: not offers.awaited(db, wish.window))
        if (forecast := fleet.outlook(db, wish.window).total()) is None:
            raise Failure(f"no home offers anything for event {event.id}")
        # Of one or two homes nothing is firm, so the bid then rests on what is expected.
        reach_w = choose(db, wish).reachable_w or min(forecast.shed_w or [0])
        steps = max(1, round(_OF_REACH * reach_w / _TARGET_STEP_W))
        choice = choose(db, replace(wish, target_w=steps * _TARGET_STEP_W))
        booking.book(db, event.id, choice, allow_short=True)
        self._await_receipts()
        return Bid(event.id, forecast)

    def _steer(self) -> None:
        pilot, stored = self._pilot, events.get(self._pilot.db, self._event.id)

        def has_progress() -> bool:
            with pilot.db.read() as connection:
                passed = (pilot.now_s - stored.start_s) // SLOT_S
                return not parts.awaits_progress(connection, stored, passed)

        pilot.hear_all()
        pilot.wait_until("sent no progress", has_progress)
        reserves.keep_on_target(pilot.db)
        self._await_receipts()

    def _await_receipts(self) -> None:
        db, event = self._pilot.db, self._event.id
        self._pilot.wait_until(
            "did not confirm", lambda: not receipts.of_event(db, event).unconfirmed
        )


def foretell(db: Database, sky: Weather) -> None:
    """Stores the weather that will come as its own forecast."""
    start_s = db.now_s() // SLOT_S * SLOT_S - weather.BEHIND_S
    times_s = np.arange(start_s, db.now_s() + weather.AHEAD_S, SLOT_S, dtype=np.int64)
    weather.store(db, USUAL_STATION, start_s, sky.outdoor_c(times_s + SLOT_S // 2))

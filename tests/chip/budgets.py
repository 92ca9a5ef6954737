"""What the shipped bundle may take of a Pico W, and the runs that measure it.

The board has 180 days of history with four events a day in every other week. It polls every 5 s,
controls the pump, computes `mid4of6` and `thermal` with their ranges and
the pre-heat of a new pilot, and speaks real TLS.
"""

import numpy as np

from chip.emulator.chip import HEAP_BYTES
from chip.emulator.pico import Figures
from chip.home import HOME, coming_workday_s
from faults import winter
from flexmeter.events import Event
from flexmeter.units import DAY_S, DAY_SLOTS
from flexmeter_host.aggregator.forecasts import fleet, offers, weather
from flexmeter_host.field.provisioning.memory import TLS_BYTES
from support.boards import bundle_file

POLL_S = 5
BUDGETS = {
    "report_s": 30,
    "cold_report_s": 150,
    "offer_s": 150,
    "first_poll_s": 10,
    "unfed_s": 4,
    "poll_gap_s": 2 * POLL_S,
    "unserved_s": 2 * POLL_S,
    "stack_bytes": 6900,
    "heap_pct": 85,  # of the heap less TLS, by all but TLS
}


class Run:
    """`worst` has the figures by the names of their budgets."""

    def __init__(self, home, **changes):
        self.home, self.pico, self.worst = home, home.pico, {}
        self.day_s = coming_workday_s()
        self.config = home.configure(baseline={"preheat_slots": 8}, **changes)
        home.provision(self.config, "--bundle", bundle_file(home.folder))
        home.start_with_history(self._write_winter, self.day_s - 870)
        home.start_aggregator()
        self._starting()

    def event_after_a_night(self):
        """It has run since the day before. Only the night's sleeps are skipped."""
        event = self._begin_event("warm", hours_on=3)
        self.pico.run_for(event.end - self.pico.time_s)
        self._note("report_s", self.home.await_outbox(event, 300) - event.end)
        self._note("poll_gap_s", self.home.longest_poll_gap_s())
        return self._note_figures(self.home.await_report(event, "provisional"))

    def event_in_haste(self):
        """As `event_after_a_night`, but it polls only once a minute after the early work."""
        event = self._begin_event("hasty", hours_on=2)
        self.pico.run_for(event.start + 130 - self.pico.time_s)
        self._note("poll_gap_s", self.home.longest_poll_gap_s())
        self.home.pass_time(event.end, 60)
        self._note("report_s", self.home.await_outbox(event, 300) - event.end)
        return self._note_figures(self.home.await_report(event, "provisional"))

    def offer(self):
        """For two hours of the next evening."""
        db, now_s = self.home.db, int(self.pico.time_s) // 3600 * 3600
        window = fleet.free_window(now_s + 41 * 3600, now_s + 43 * 3600)
        weather.store(db, "default", now_s - DAY_S, np.zeros(4 * DAY_SLOTS))
        self.pico.real_time = True
        self.pico.run_until(lambda: fleet.obstacles(db, window)[HOME] is None, 60, "health")
        fleet.ask(db, window)
        self.pico.run_for(3)
        self.pico.real_time, asked_s = False, self.pico.time_s
        self.pico.run_until(lambda: not offers.awaited(db, window), 300, "the offer")
        self._note("offer_s", self.pico.time_s - asked_s + 3)
        return self._note_figures(fleet.outlook(db, window).homes[0])

    def event_with_a_cold_start(self):
        """The power fails as the event ends, so nothing is left of the early work."""
        event = self._begin_event("cold", hours_on=2)
        self.home.pass_time(event.end, 60)
        self.pico.power_on()
        self._starting()
        self._note("cold_report_s", self.home.await_outbox(event, 600) - event.end)
        self._note("poll_gap_s", self.home.longest_poll_gap_s())
        return self._note_figures(self.home.await_report(event, "provisional"))

    def update_during_an_event(self):
        """The pieces come while the event's early work is under way. After the restart that work
        is done again, beside a TLS handshake."""
        event = self._begin_event("updated", hours_on=2)
        self.pico.run_for(event.start - self.pico.time_s)
        bundle = bundle_file(self.home.folder, "99.0.0")
        flags = ("--pilot", self.home.folder, "--bundle", bundle, "--now")
        return self._note_figures(self.home.flexmeter("update", "bundle", HOME, *flags))

    def _write_winter(self, disk):
        until_s = self.day_s - 900
        winter.write_intervals(disk, 180, until_s)
        winter.write_past_events(disk, 180, until_s=self.day_s)
        winter.write_changes(disk, 1, until_s)

    def _starting(self):
        powered_s, polled_s = self.pico.awake_s, self.home.polled_s
        polled_s.clear()
        if self.pico.bus:
            self.pico.run_until(lambda: polled_s, 60, "the first poll")
        else:  # nothing of it shows on a wire before the Wi-Fi is up, but this line follows it
            self.home.await_line("clock: unsynchronised", 60)
        self._note("first_poll_s", (polled_s or [self.pico.awake_s])[0] - powered_s)
        self.home.await_line("broker: connected", 120)

    def _begin_event(self, name, hours_on):
        start_s = (int(self.pico.time_s) // 3600 + hours_on) * 3600
        event = Event(name, start_s, start_s + 1800, "decrease")
        self.home.announce(event)
        self.home.pass_time(start_s - 60, 300)
        self.home.polled_s.clear()
        return event

    def _note(self, name, value):
        self.worst[name] = max(self.worst.get(name, 0), value)

    def _note_figures(self, result):
        figures, self.pico.figures = self.pico.figures, Figures()
        for name in ("unfed_s", "unserved_s", "stack_bytes", "live_bytes"):
            self._note(name, getattr(figures, name))
        self._note("heap_pct", 100 * (figures.live_bytes - TLS_BYTES) / (HEAP_BYTES - TLS_BYTES))
        return result

    def misses(self):
        return {
            name: value for name, value in self.worst.items() if value > BUDGETS.get(name, value)
        }

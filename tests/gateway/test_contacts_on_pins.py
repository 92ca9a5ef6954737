"""A board's own pins as contacts, through the real loop."""

from support.contacts import START, ContactHome
from support.portable import MICROPYTHON

RUNTIMES = ("micropython",)

if MICROPYTHON:
    import machine

    from flexmeter_gateway.ports.board.port import BoardPort

    class WatchedPin(machine.Pin):
        levels = []  # each pin and level that is driven

        def __init__(self, id, mode=-1, pull=-1, value=0):
            super().__init__(id, mode, pull, value)
            self.levels.append((id, value))

        def value(self, level=None):
            if level is not None and level != self.level:
                self.levels.append((self.id, level))
            return super().value(level)


class PinHome(ContactHome):
    def __init__(self, polarity, pins=(14, 15), **control):
        machine.Pin = WatchedPin
        WatchedPin.levels.clear()
        self.active = int(polarity == "active-high")
        contacts = {"role": "contacts", "profile": "gpio", "options": {"polarity": polarity}}
        super().__init__(dict(contacts, pins=list(pins)), poll_s=60, **control)

    def open_pins(self, contacts):
        return BoardPort.open_pins(None, contacts)

    def is_closed(self, index):
        return 15 in machine.PINS and machine.PINS[14 + index].level == self.active

    def closed_pins(self):
        return [pin for pin, level in WatchedPin.levels if level == self.active]


def test_either_polarity_follows_events_and_no_start_drives_a_pin_to_closed():
    for polarity in ("active-high", "active-low"):
        home = PinHome(polarity, min_run_s=0, min_rest_s=0)
        home.event(slots=2)
        home.event(START + 1800, 1, direction="increase")
        home.cut_power()
        home.run_until(START - 60)
        assert home.closed_pins() == [] and len(WatchedPin.levels) == 4
        home.run_until(START + 1740)
        assert home.is_closed(0) and home.control()["fail_safe"]
        home.run_until(START + 3600)
        on, off = home.active, 1 - home.active
        assert WatchedPin.levels[4:] == [(14, on), (14, off), (15, on), (15, off)]
        assert (home.reported()["confirmed_s"], home.reported()["followed"]) == (1800, True)


def test_a_restart_in_an_event_opens_the_contact_and_rests_it():
    home = PinHome("active-low", min_run_s=0, min_rest_s=0)
    home.event()
    home.run_until(START + 600)
    for _ in range(4):
        home.cut_power(1)
        home.run_until(home.clock.time_s + 60)
    assert home.closed_pins() == [14] and not home.is_closed(0)
    home.run_until(START + 1400)
    assert home.closed_pins() == [14, 14]


def test_pins_are_held_open_with_control_off_and_an_unfit_pin_shows_in_health():
    home = PinHome("active-low", enabled=False)
    home.event()
    home.run_until(START + 60)
    assert WatchedPin.levels == [(14, 1), (15, 1)] and "fail_safe" not in home.control()
    home = PinHome("active-low", (25, 15))
    home.run_until(START)
    assert "pin 25" in home.gateway.device_health()["contacts"]["error"]
    assert WatchedPin.levels == [] and home.gateway.faults == {"last": None}

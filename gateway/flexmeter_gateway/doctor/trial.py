"""`doctor --test-control`: a short block with the household's consent, and what came of it.

Invariants:
- What would end the block without the doctor is in place before it begins. See `blocks`.
- A signal only sets a flag, so nothing cuts a frame or the restoring short.
"""

import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import takewhile

from flexmeter.checks import Invalid
from flexmeter.events import DECREASE
from flexmeter_gateway.control import CONFIRMED
from flexmeter_gateway.control.comfort import Comfort
from flexmeter_gateway.control.config import usual_settings
from flexmeter_gateway.control.following import Following
from flexmeter_gateway.control.pump import Pump
from flexmeter_gateway.devices.device import ModbusDevice
from flexmeter_gateway.doctor.blocks import Block, ContactBlock, RegisterBlock
from flexmeter_gateway.doctor.control import GAVE_WAY, OpenDevices
from flexmeter_gateway.doctor.findings import Finding, Site, Status
from flexmeter_gateway.doctor.listening import WAIT_S
from flexmeter_gateway.interfaces import Json

LOOK_S = 1.0
_SOURCES = ("heat_pump", "heat_pump_meter", "thermometer")
_TELL_EVERY_S = 10
_STEADY_READINGS = 3
_SLOWEST_PUMP_S = 300
_SETTINGS = "check that SG Ready or Modbus control is switched on in the pump's menu"
_WORDS = GAVE_WAY | {
    "indoor_floor": ("the home is too cold for a block", "try again when it is warm"),
    "restoring": ("the gateway has yet to end a request", "start it, and see `status`"),
    "not_supported": ("this pump takes no block", ""),
    "no_read_back": ("the pump's control registers cannot be read", _SETTINGS),
    "unreachable": ("no answer", "mend the bus first"),
    "refused": ("the command was refused", _SETTINGS),
    "not_confirmed": ("the command was taken, but did not read back", _SETTINGS),
    "not_shown": ("the pump holds the block, but its state does not show it", _SETTINGS),
    "dropped": ("the contact opened too soon", "check the relay board and its power"),
    "overridden": GAVE_WAY["other_controller"],
    "storage_failed": ("the request could not be recorded", "free some space on this computer"),
}


def ask_consent(longest_s: int) -> None:
    """Before the gateway is stopped. Raises `Invalid` for anything but a yes."""
    print(
        f"This blocks the heat pump for up to about {longest_s} s, and then restores it. Leave the "
        "gateway's power on.\nDoes the household agree? (yes or no): ",
        end="",
        file=sys.stderr,
        flush=True,
    )
    answer = sys.stdin.readline() if sys.stdin else ""
    if answer.strip().lower() not in ("y", "yes"):
        print(file=sys.stderr)
        raise Invalid("--test-control: needs the household's consent; answer yes, or give --yes")


def try_control(
    site: Site,
    config: Json,
    longest_s: int,
    note: Callable[[Finding], None],
    tell: Callable[[str], None],
) -> None:
    """After Ctrl-C or a like signal it restores the pump, and then raises `KeyboardInterrupt`."""
    if config["control_group"]:
        return note(Finding("block", "skipped", "a home of the control group gets no request"))
    with _signals_held() as signals, OpenDevices(site, config) as devices:
        trial = _Trial(devices, config["control"] or usual_settings(), tell)
        block: Block
        if "contacts" in devices.by_role:
            block = ContactBlock(devices.by_role["contacts"])
        elif devices.pump_with_control:
            block = RegisterBlock(Pump(devices.pump_with_control, trial.settings), site)
        else:
            return note(Finding("block", "skipped", "needs contacts, or a pump with control"))
        if reason := trial.look_before() or block.prepare():
            is_fault = reason not in ("not_supported", "indoor_floor")
            detail, cure = _in_words(reason, block)
            return note(Finding("block", "failed" if is_fault else "skipped", detail, cure))
        _run(block, takewhile(lambda _: not signals, trial.steps(block, longest_s)), note)
    if signals:
        raise KeyboardInterrupt
    return None


def _run(block: Block, steps: Iterable[Finding | None], note: Callable[[Finding], None]) -> None:
    is_restored = False
    try:
        try:
            for finding in filter(None, steps):
                note(finding)
        finally:
            is_restored = block.end()
    finally:
        if is_restored:
            note(Finding("restored", "ok", "normal operation was read back"))
        else:
            detail = f"THE PUMP MAY STILL BE BLOCKED ({block.error or 'it does not read normal'})"
            note(Finding("restored", "failed", detail, block.if_left))


class _Trial:
    def __init__(self, devices: OpenDevices, settings: Json, tell: Callable[[str], None]) -> None:
        self.settings, self._tell = settings, tell
        self._clock, self._by_role = devices.clock, devices.by_role
        self._sources = [self._by_role[role] for role in _SOURCES if role in self._by_role]
        self._house_meter = self._by_role.get("house_meter")
        if "indoor_cc" in getattr(self._house_meter, "profile", {}).get("registers", ()):
            self._sources.append(self._house_meter)
        self._before_w: int | None = None
        self._latest_w: deque[int] = deque(maxlen=_STEADY_READINGS)

    def look_before(self) -> str | None:
        readings, comfort = self._read(), Comfort(self.settings, 0)
        listeners = [each for each in self._sources if not isinstance(each, ModbusDevice)]
        until_s = time.monotonic() + WAIT_S
        while time.monotonic() < until_s and not all(
            each.health(self._clock.uptime_ms())["ok"] for each in listeners
        ):
            time.sleep(LOOK_S)
            readings |= self._read()
        self._before_w = readings.get("power_w")
        comfort.observe(readings, 0)
        return comfort.room(DECREASE, 0)

    def steps(self, block: Block, longest_s: int) -> Iterator[Finding | None]:
        """It ends early once the pump has followed, or has shown all that it can."""
        yield None
        self._tell(f"Blocking the pump, which draws {_watts(self._before_w)}. Ctrl-C ends it.")
        started, told_s = time.monotonic(), 0.0
        yield from block.begin()
        can_show = (self._before_w or 0) > self.settings["running_above_w"]
        needs_watching = "contacts" in self._by_role and not can_show
        if needs_watching:
            self._tell(f"Its power can show nothing, so watch its display for {longest_s} s.")
        while (seen := block.look()) in (CONFIRMED, "not_shown"):
            power_w, passed_s = self._read().get("power_w"), time.monotonic() - started
            if power_w is not None:
                self._latest_w.append(power_w)
            is_steady = len(self._latest_w) == _STEADY_READINGS and self._has_followed()
            has_shown_all = seen == CONFIRMED and (is_steady or not (can_show or needs_watching))
            if has_shown_all or passed_s >= longest_s:
                break
            if passed_s - told_s >= _TELL_EVERY_S and not needs_watching:
                told_s = passed_s
                self._tell(f"After {passed_s:.0f} s it draws {_watts(power_w)}.")
            time.sleep(LOOK_S)
            yield None
        yield self._verdict(block, seen, round(time.monotonic() - started))
        yield from block.wind_down()

    def _read(self) -> dict[str, int]:
        """The pump's readings, with its own meter's power where it has one."""
        readings: dict[str, int] = {}
        for source in self._sources:
            found = source.poll(self._clock.uptime_ms())
            if source is self._house_meter:
                found.pop("power_w", None)
            readings |= found
        return readings

    def _has_followed(self) -> bool | None:
        contacts = self._by_role.get("contacts")
        wiring = contacts.settings["options"]["wiring"] if contacts else ""
        following = Following(DECREASE, self._before_w, self.settings, wiring)
        for power_w in self._latest_w:
            following.add(power_w)
        return following.verdict()

    def _verdict(self, block: Block, seen: str, passed_s: int) -> Finding:
        is_long_enough = passed_s >= _SLOWEST_PUMP_S
        longer = "" if is_long_enough else "a pump may take minutes, so try --test-s 600; then "
        if seen != CONFIRMED:
            detail, cure = _in_words(seen, block)
            if seen == "not_shown" and longer:
                return Finding("block", "warning", detail, longer + cure)
            return Finding("block", "failed", detail, cure)
        after_w, followed = self._latest_w[-1] if self._latest_w else None, self._has_followed()
        change = f"from {_watts(self._before_w)} to {_watts(after_w)} in {passed_s} s"
        if followed:
            return Finding("block", "ok", f"the power followed, {change}")
        if followed is False:
            cure = f"{longer}{_SETTINGS}, and which contact blocks it"
            status: Status = "failed" if is_long_enough else "warning"
            return Finding("block", status, f"the power did not follow: {change}", cure)
        detail = f"it read back, but a power of {_watts(self._before_w)} cannot show an effect"
        if self._before_w is None:
            detail = "it read back, but the pump's own power is not known, so no effect shows"
        cure = "try again while the pump runs hard and is metered, or watch its display"
        return Finding("block", "warning", detail, cure)


def _in_words(reason: str, block: Block) -> tuple[str, str]:
    detail, cure = _WORDS[reason]
    has_cause = block.error and reason in ("unreachable", "refused")
    return f"{detail} ({block.error})" if has_cause else detail, cure


def _watts(power_w: int | None) -> str:
    return "an unknown amount" if power_w is None else f"{power_w} W"


@contextmanager
def _signals_held() -> Iterator[list[int]]:
    """Gives the list of those that have come. Only the main thread gets any."""
    came: list[int] = []
    is_main = threading.current_thread() is threading.main_thread()
    numbers = [n for n in signal.Signals if n.name in ("SIGINT", "SIGTERM", "SIGHUP") and is_main]
    earlier = [signal.signal(number, lambda n, _: came.append(n)) for number in numbers]
    try:
        yield came
    finally:
        for number, handler in zip(numbers, earlier, strict=True):
            signal.signal(number, handler)

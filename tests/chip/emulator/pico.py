"""The board: its chip, what is wired to it, and what is measured of it.

It runs only inside `run_until`, on the caller's thread, so simulated devices answer in chip time
however busy this machine is. It keeps to real time only with `real_time` set,
or while a program has its USB port open.
"""

import time
from collections import Counter
from dataclasses import dataclass, field

from chip.emulator.chip import FILES_BYTES, Chip
from chip.emulator.firmware import Firmware
from chip.emulator.radio import RECEIVE, Radio
from chip.emulator.terminal import Terminal

BUSY_SLICE_NS = 1_000_000
IDLE_SLICE_NS = 50_000_000
DEVICE_DELAY_NS = 20_000_000
LOOP_SLEEP_NS = 200_000_000  # only the top of the gateway's loop sleeps this long
FASTEST_WHILE_ASKING = 10


@dataclass
class Figures:
    """The worst that was seen since they were last replaced."""

    unfed_s: float = 0
    unserved_s: float = 0
    """The longest time for which a connection to a real server was not read."""
    stack_bytes: int = 0
    live_bytes: int = 0
    """The most that a collection left in the heap."""
    profile: Counter = field(default_factory=Counter)
    """Busy milliseconds by function of the firmware."""


class Pico:
    """A context manager. `time_s` is the true time, which runs on across resets."""

    def __init__(self, folder, time_s):
        self.port, self.flash = folder / "pico", folder / "pico.flash"
        if not self.flash.exists():
            self.flash.write_bytes(b"\xff" * FILES_BYTES)
        self.radio = Radio(lambda: self.time_s)
        self.bus = None  # RS-485 on UART 0: its `feed` takes requests, and gives answers
        self.talker = lambda: b""  # or a meter that sends unasked
        self.figures = Figures()
        self.printed = []  # the time and text of each line that no program read
        self.resets = []
        self.skip_to_s = lambda: 0
        """Asked when the gateway's loop sleeps. A later time makes that sleep last until then."""
        self.skipped_s = 0
        self.real_time = False
        self.chip = None
        self._firmware = Firmware()
        self._booted_s = time_s
        self._due_real_s = 0
        self._read_s = {}

    def __enter__(self):
        self._usb = Terminal(self.port)
        self._files = self.flash.open("r+b", buffering=0)
        self.power_on()
        return self

    def __exit__(self, *_):
        self.radio.reset()
        self._files.close()
        self._usb.close()

    @property
    def time_s(self):
        return self._booted_s + (self.chip.clock.nanos / 1e9 if self.chip else 0)

    @property
    def awake_s(self):
        """For measuring: the time less what was skipped."""
        return self.time_s - self.skipped_s

    def power_on(self, time_s=None):
        """Cuts the power if it is on. The flash's file is read again, and the date is lost."""
        self._boot(time_s or self.time_s, before=None)

    def run_until(self, is_done, within_s, what="the condition"):
        deadline_s = self.time_s + within_s
        while not (result := is_done()):
            assert self.time_s < deadline_s, f"timed out waiting for {what}:\n{self.log()}"
            self.run_for(0.05)
        return result

    def run_for(self, duration_s):
        until_s = self.time_s + duration_s
        while self.time_s < until_s:
            self._step()
            if self.chip.reset_cause:
                self._note_gap()
                self.resets.append(self.chip.reset_cause)
                self._boot(self.time_s, before=self.chip)
        self._note_gap()

    def log(self):
        return "\n".join(f"{time_s % 86400:9.2f} {text}" for time_s, text in self.printed[-40:])

    def _boot(self, time_s, before):
        self._booted_s, self._fed_s = time_s, None
        self.radio.reset()
        chip = self.chip = Chip(self._firmware, self._files, before)
        chip.on_feed, chip.on_collected = self._on_feed, self._on_collected
        chip.on_radio = self._on_radio

    def _step(self):
        chip, attended = self.chip, self._usb.is_open()
        is_idle = chip.core.waiting and not attended
        if is_idle:
            self._skip_sleep()
        began_ns, began_s = chip.clock.nanos, self.awake_s
        until_ns = began_ns + (IDLE_SLICE_NS if is_idle else BUSY_SLICE_NS)
        doing = None
        while chip.clock.nanos < until_ns and not chip.reset_cause:
            doing = chip.advance(until_ns - chip.clock.nanos)
            if is_idle and doing != "idle":
                break
        passed_s = self.awake_s - began_s
        if doing != "idle" and not is_idle:
            name = doing or self._firmware.function_at(chip.core.pc)
            self.figures.profile[name] += passed_s * 1000
        self.figures.stack_bytes = max(self.figures.stack_bytes, chip.take_stack_bytes())
        self._serve_usb(attended)
        self._serve_bus()
        if attended or self.real_time:
            self._keep_pace(passed_s)
        elif is_idle and self.radio.unanswered():
            self.radio.wait(passed_s / FASTEST_WHILE_ASKING)

    def _keep_pace(self, passed_s):
        """Never runs ahead of real time, and never hurries to make up for lost time."""
        now_s = time.monotonic()
        self._due_real_s = max(self._due_real_s + passed_s, now_s - 0.02)
        if self._due_real_s > now_s + 0.001:
            time.sleep(self._due_real_s - now_s)

    def _serve_usb(self, attended):
        serial = self.chip.usb
        if attended:
            serial.to_chip += b"" if serial.to_chip else self._usb.read()
            self._usb.send_from(serial.from_chip)
        elif b"\n" in serial.from_chip:
            *lines, serial.from_chip[:] = serial.from_chip.split(b"\n")
            self.printed += [(self.time_s, line.decode(errors="replace").strip()) for line in lines]
        serial.deliver()

    def _serve_bus(self):
        uart = self.chip.uart
        uart.receive(self.talker())
        if request := bytes(uart.from_chip):
            uart.from_chip.clear()
            if self.bus:
                delay_ns = len(request) * uart.byte_ns() + DEVICE_DELAY_NS
                uart.receive(self.bus.feed(request), delay_ns)

    def _skip_sleep(self):
        if self.chip.clock.nanos_to_next_alarm >= LOOP_SLEEP_NS and not self.radio.unanswered():
            skipped_s = self.skip_to_s() - self.time_s
            if skipped_s > 0:
                self.chip.skip(skipped_s * 1e9)
                self.skipped_s += skipped_s

    def _on_radio(self, operation, number, address, size):
        if operation == RECEIVE and self.radio.is_real(number):
            since_s = self._read_s.get(number, self.awake_s)
            self._read_s = {number: self.awake_s}
            self.figures.unserved_s = max(self.figures.unserved_s, self.awake_s - since_s)
        return self.radio.call(self.chip, operation, number, address, size)

    def _on_feed(self):
        self._note_gap()
        self._fed_s = self.awake_s

    def _note_gap(self):
        if self._fed_s is not None:
            self.figures.unfed_s = max(self.figures.unfed_s, self.awake_s - self._fed_s)

    def _on_collected(self, live_bytes):
        self.figures.live_bytes = max(self.figures.live_bytes, live_bytes)

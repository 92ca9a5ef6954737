"""Wires the processor to its flash, its USB port and a simulated home, and runs them."""

import fcntl
import os
import queue
import selectors
import socket
import tempfile
import threading
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from functools import partial
from pathlib import Path
from typing import IO, Self

from flexmeter.units import SLOT_S
from flexmeter_host.calendars import make_calendar
from flexmeter_host.errors import InputError
from flexmeter_host.sim.board.options import CONTACT_PINS, PARITIES, RELAY_UNIT, BoardOptions
from flexmeter_host.sim.board.processor import Processor
from flexmeter_host.sim.board.terminal import Terminal
from flexmeter_host.sim.contacts import WaveshareRelay, set_contacts
from flexmeter_host.sim.devices import EastronSdm630, NibeS
from flexmeter_host.sim.house import Design, House
from flexmeter_host.sim.modbus import RegisterBank, RtuFraming, TcpFraming
from flexmeter_host.sim.p1 import P1Bridge, P1Meter
from flexmeter_host.sim.server import Server


class _Wiring(Server):
    def on_readable(self, source: int | socket.socket, action: Callable[[], None]) -> None:
        self._selector.register(source, selectors.EVENT_READ, action)


class VirtualBoard:
    """Runs in a thread of its own for as long as it is entered."""

    def __init__(self, link: Path, options: BoardOptions | None = None) -> None:
        self.port = str(link)
        self.options = options or BoardOptions()
        self._orders: queue.Queue[Callable[[], None]] = queue.Queue()
        self._ready, self._stopping = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, name="virtual board", daemon=True)
        self._error: Exception | None = None

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self._assemble(stack)
            self._thread.start()
            stack.callback(self._thread.join)
            stack.callback(self._stopping.set)
            self._ready.wait()
            self.wait(0)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def resets(self) -> list[str]:
        return self._processor.resets

    def now_s(self) -> int:
        """The time in the simulated home."""
        return self._processor.now_s()

    def set_speed(self, speed: float) -> None:
        self._order(partial(self._processor.set_speed, speed))

    def power_cycle(self) -> None:
        self._order(partial(self._processor.reset, "power"))

    def wait(self, timeout_s: float | None = None) -> None:
        """Raises what has stopped the board, if anything does in that time."""
        self._thread.join(timeout_s)
        if self._error:
            raise self._error

    def _order(self, action: Callable[[], None]) -> None:
        self._orders.put(action)
        while self._orders.unfinished_tasks:
            self.wait(0.005)

    def _assemble(self, stack: ExitStack) -> None:
        options = self.options
        flash = stack.enter_context(_open_flash(options))
        self._wiring = wiring = stack.enter_context(_Wiring())
        self._terminal = terminal = stack.enter_context(closing(Terminal(Path(self.port))))
        bus, its_bus = (stack.enter_context(end) for end in socket.socketpair())
        state = {
            "ahead_ms": options.clock_offset_s * 1000,
            "speed": options.speed,
            "offline": options.offline,
            "bus": [options.baud, PARITIES[options.parity]],
            "bus_fd": its_bus.fileno(),
            "flash_fd": flash.fileno(),
        }
        self._processor = processor = Processor(state, options.heap_kib, terminal.write)
        stack.callback(processor.close)

        self.house = House(Design(), make_calendar("UTC"), self.now_s() // SLOT_S * SLOT_S, 60)
        pump = EastronSdm630(self.house, pump_only=True) if options.contacts else NibeS(self.house)
        meter = EastronSdm630(self.house)
        relays: dict[int, RegisterBank] = {}
        self.relay = None
        if options.contacts == "waveshare-relay":
            self.relay = relays[RELAY_UNIT] = WaveshareRelay(self.house, processor.exact_s)
        line = RtuFraming({options.meter_unit: meter, options.pump_unit: pump, **relays})
        self.modbus_port = wiring.listen(lambda _: TcpFraming({1: pump, 2: meter, **relays}))
        state["modbus_port"] = self.modbus_port
        if options.p1:
            self._p1_meter, self.p1_bridge = P1Meter(self.house, options.p1), P1Bridge(wiring)
            self._p1_line, its_p1 = (stack.enter_context(end) for end in socket.socketpair())
            state["p1_fd"] = its_p1.fileno()
        wiring.on_readable(bus, partial(_answer, bus, line))
        wiring.on_readable(terminal.fd, lambda: processor.type(terminal.read()))
        wiring.on_readable(processor.console, processor.pass_output)
        wiring.on_readable(processor.line, processor.listen)

    def _send_telegram(self) -> None:
        if self.options.p1 and (telegram := self._p1_meter.sent_by(self.now_s())):
            self.p1_bridge.send(telegram)
            with suppress(BlockingIOError):  # a receiver that is never read overflows
                self._p1_line.send(telegram, socket.MSG_DONTWAIT)

    def _move_contacts(self) -> None:
        if self.relay:
            self.relay.settle()
        elif self.options.contacts:
            closing = int(self.options.contacts == "active-high")
            first, second = (self._processor.pins.get(pin) == closing for pin in CONTACT_PINS)
            set_contacts(self.house, first, second)

    def _run(self) -> None:
        try:
            self._processor.reset("power")
            while not self._stopping.is_set():
                self._wiring.serve(0.002 if self._terminal.has_unsent else 0.05)
                self._processor.watch()
                if self._terminal.has_unsent:
                    self._terminal.write()
                self._move_contacts()
                self.house.advance_to(self.now_s())
                self._send_telegram()
                if self._processor.is_up:
                    self._ready.set()
                while not self._orders.empty():
                    self._orders.get()()
                    self._orders.task_done()
        except Exception as error:
            self._error = error
        finally:
            self._ready.set()


def _answer(bus: socket.socket, line: RtuFraming) -> None:
    try:
        bus.send(line.feed(bus.recv(4096)), socket.MSG_DONTWAIT)
    except BlockingIOError:
        return  # a receiver that is never read overflows


def _open_flash(options: BoardOptions) -> IO[bytes]:
    size_bytes, path = options.flash_kib // 4 * 4096, options.flash
    with ExitStack() as stack:
        if path:
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o600)  # it will hold passwords
            file: IO[bytes] = stack.enter_context(os.fdopen(descriptor, "r+b"))
        else:
            file = stack.enter_context(tempfile.TemporaryFile())
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"--flash: another board is using {path}; stop it first") from None
        head = file.read(8192)
        if not head:
            file.write(b"\xff" * size_bytes)
            file.flush()
        elif b"littlefs" not in (head[8:16], head[4104:4112]) and head.strip(b"\xff"):
            raise InputError(f"--flash: {path} is not a board's flash; name a new file")
        stack.pop_all()
    return file

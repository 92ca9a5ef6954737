"""The doctor's way to a gateway on a board: its installed code, driven over USB."""

import json
import time
from collections.abc import Callable

from flexmeter.checks import Invalid
from flexmeter_gateway.config import load_config
from flexmeter_gateway.control import STATE_FILE
from flexmeter_gateway.doctor.examination import Request, examine
from flexmeter_gateway.doctor.findings import ClockFacts, Pins, WifiFacts
from flexmeter_gateway.interfaces import Json, Link, Stream
from flexmeter_gateway.timekeeper import MAX_STEP_S
from flexmeter_host.errors import Failure
from flexmeter_host.field.commissioning.board_streams import BoardStream, Remote, RemotePins
from flexmeter_host.field.provisioning.installation import DATA_DIR, Installation
from flexmeter_host.field.provisioning.session import Session

_JOIN_S = 20
_NTP_TRIES = 3
_CONNECT_S = 60
_PRELUDE = """
from flexmeter_gateway.ports.board.clock import BoardClock
from flexmeter_gateway.ports.board.link import UmqttLink
from flexmeter_gateway.ports.board.streams import open_stream
from flexmeter_gateway.ports.board.wifi import Wifi
def _ask_radio(question):
    try:
        return question()
    except (AttributeError, OSError, RuntimeError, ValueError):
        return None
def _received(link):
    topic, payload = link.receive() or ("", None)
    return topic, binascii.hexlify(payload or b"").decode()
"""


def examine_board(port: str | None, request: Request, tell: Callable[[str], None]) -> Json:
    """The record. The gateway is stopped meanwhile, and starts again after it."""
    with Session(port) as board:
        installation = Installation(board)
        installation.mount()
        if installation.config is None:
            raise installation.missing()
        try:
            config = load_config(json.dumps(installation.config), board=True)
        except Invalid as error:
            raise Failure(f"the board's configuration: {error}; provision it again") from None
        return examine(
            BoardSite(board, installation.record()["bundle"]),
            config,
            request,
            tell,
            installation.config,
        )


class BoardSite:
    is_board = True

    def __init__(self, board: Session, bundle: str) -> None:
        self._board, self._bundle = board, bundle
        board.run(_PRELUDE)

    def describe(self) -> Json:
        identity = self._board.identity
        return {
            "hardware": str(identity),
            "id": identity.unique_id,
            "version": self._board.value("__import__('flexmeter').__version__"),
            "bundle": self._bundle,
        }

    def open_stream(self, bus: Json) -> Stream:
        return BoardStream(self._board, f"open_stream({bus!r})")

    def open_pins(self, contacts: Json) -> Pins:
        self._board.run("from flexmeter_gateway.ports.board.pins import BoardPins")
        return RemotePins(self._board, f"BoardPins({contacts!r})")

    def why_pins_may_stay(self) -> str | None:
        return None

    def read_record(self) -> bytes:
        is_there = STATE_FILE in Installation(self._board).data_names
        return self._board.read(f"{DATA_DIR}/{STATE_FILE}") if is_there else b""

    def write_record(self, data: bytes) -> None:
        if DATA_DIR[1:] not in Installation(self._board).names:
            self._board.run(f"os.mkdir({DATA_DIR!r})")
        self._board.write(f"{DATA_DIR}/{STATE_FILE}", data)

    def join_wifi(self, wifi: Json) -> WifiFacts:
        board = self._board
        board.run(f"_wifi = Wifi({wifi!r}); _wifi.service(0, False)")
        deadline = time.monotonic() + _JOIN_S
        while not board.value("bool(_wifi.wlan.isconnected())"):
            if time.monotonic() > deadline:
                # An ESP32 cannot scan while it is trying to join.
                board.run("_wifi.wlan.active(False); _wifi.wlan.active(True)")
                seen = f"any(net[0] == {wifi['ssid'].encode()!r} for net in _wifi.wlan.scan())"
                return WifiFacts(False, board.value(f"_ask_radio(lambda: {seen})"))
            time.sleep(0.2)
        return WifiFacts(True, True, board.value("_ask_radio(lambda: _wifi.wlan.status('rssi'))"))

    def read_clock(self, config: Json, online: bool) -> ClockFacts:
        board, answers = self._board, 0
        board.run(f"_clock = BoardClock({config['board']['ntp_host']!r})")
        for attempt in range(_NTP_TRIES if online else 0):
            time.sleep(2 * bool(attempt))  # servers limit the rate
            answers += board.value("_clock.synchronise()", _CONNECT_S)
            # The board takes a new date only from two answers that agree.
            time_s = board.value("_clock.wall_s()")
            if answers == 2 or (answers and time_s and abs(time_s - time.time()) <= MAX_STEP_S):
                break
        return ClockFacts(answers > 0, board.value("_clock.wall_s()"))

    def open_link(self, config: Json) -> Link:
        settings = {key: config[key] for key in ("home", "mqtt")}
        return _BoardLink(self._board, f"UmqttLink({settings!r}, _dog.feed, lambda: True)")


class _BoardLink(Remote):
    error: str | None = "connecting"

    def service(self) -> int:
        name = self.name
        connection, self.error = self.board.value(f"[{name}.service(), {name}.error]", _CONNECT_S)
        return int(connection)

    def receive(self) -> tuple[str, bytes | None] | None:
        topic, payload = self.board.value(f"_received({self.name})", _CONNECT_S)
        return (topic, bytes.fromhex(payload)) if topic else None

    def publish(self, topic: str, payload: bytes, retain: bool = False) -> bool:
        call = f"{self.name}.publish({topic!r}, {payload!r}, {retain})"
        return bool(self.board.value(call, _CONNECT_S))

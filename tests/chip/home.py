"""A home with an emulated Pico W in it, and a real broker and aggregator over TLS."""

import contextlib
import itertools
import json
import logging
import subprocess
import tempfile
import time

import sqlalchemy as sa

from chip.emulator.pico import Pico
from chip.emulator.radio import PASSWORD, SSID
from faults import winter
from flexmeter.baselines.thermal import PERIOD_DAYS
from flexmeter.dates import weekday
from flexmeter.units import DAY_S
from flexmeter_gateway.store.disk import Disk
from flexmeter_host.aggregator.config import BrokerConfig
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.programme import events, homes
from flexmeter_host.aggregator.schema import reports
from flexmeter_host.aggregator.service import Aggregator
from flexmeter_host.resources import deploy_file
from flexmeter_host.sim.contacts import WaveshareRelay
from flexmeter_host.sim.devices import EastronSdm630, NibeS
from flexmeter_host.sim.modbus import RtuFraming, TcpFraming
from flexmeter_host.sim.p1 import P1Meter
from support.cli import FLEXMETER
from support.peers import running
from support.runtimes import micropython_for
from support.secure_broker import SecureBroker, password_of
from support.updating import KEY

HOME = "h1"
BROKER, PUMP = "broker.example", "pump.example"
BROKER_ADDRESS, PUMP_ADDRESS = "192.0.2.80", "192.0.2.50"


def coming_workday_s():
    """Midnight UTC on the next Tuesday on which `thermal` has its longest history.

    The date has to be one on which today's certificates are good.
    """
    days = range(int(time.time()) // DAY_S + 2, 10**6)
    return DAY_S * next(d for d in days if d % PERIOD_DAYS >= PERIOD_DAYS - 7 and weekday(d) == 1)


class Site:
    """What the devices measure: `load_w(time_s)`, or a fifth of it while the pump is blocked."""

    heat_pump_w = heat_pump_wh = household_wh = 0.0
    household_w, indoor_c, running, request = 400, 21.0, True, None
    blocked_share = 0.2

    def __init__(self):
        self.load_w, self.outdoor_cc = winter.load_w, winter.outdoor_cc
        self.requests = []  # when the pump's request changed, and to what
        self._time_s = None

    def advance_to(self, time_s):
        hours = 0 if self._time_s is None else min(max(0, time_s - self._time_s), 900) / 3600
        self.heat_pump_wh += self.heat_pump_w * hours
        self.household_wh += self.household_w * hours
        share = self.blocked_share if self.request == "decrease" else 1
        self.heat_pump_w = self.load_w(int(time_s)) * share
        self.outdoor_c, self._time_s = self.outdoor_cc(int(time_s)) / 100, time_s


class Wire:
    """Hands requests to a device once its site is up to date, and notes when they came."""

    def __init__(self, home, framing):
        self._home, self._framing = home, framing

    def feed(self, data):
        site, pico = self._home.site, self._home.pico
        site.advance_to(pico.time_s)
        before = site.request
        answer = self._framing.feed(data)
        if site.request != before:
            site.requests.append((pico.time_s, site.request))
        if isinstance(self._framing, RtuFraming) or not pico.bus:
            self._home.polled_s.append(pico.awake_s)
        return answer


class ChipHome(contextlib.ExitStack):
    """A NIBE on Modbus TCP and a meter on RS-485, as in the example configuration."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self.site = folder, Site()
        self.polled_s = []  # the requests on RS-485, or without it the pump's, by `Pico.awake_s`

    def __enter__(self):
        super().__enter__()
        with contextlib.ExitStack() as failing:
            failing.callback(self.close)
            self.broker = self.enter_context(SecureBroker(self.folder, hosts=(BROKER, "127.0.0.1")))
            pico = self.pico = self.enter_context(Pico(self.folder, time.time()))
            failing.pop_all()
        pump = NibeS(self.site)
        pico.bus = Wire(self, RtuFraming({1: EastronSdm630(self.site)}))
        pico.radio.names |= {BROKER: BROKER_ADDRESS, PUMP: PUMP_ADDRESS}
        pico.radio.hosts[PUMP_ADDRESS, 502] = lambda: Wire(self, TcpFraming({1: pump}))
        pico.radio.hosts[BROKER_ADDRESS, 8883] = self.broker.port
        return self

    def configure(self, **changes):
        """Writes the home's file, in a folder that `flexmeter update` takes for a pilot's."""
        config = json.loads(deploy_file("gateway.example.json").read_text())
        config["buses"]["lan"]["host"] = PUMP
        config |= {
            "home": HOME,
            "control": {"enabled": True},
            "mqtt": self.broker.mqtt_settings() | {"host": BROKER, "port": 8883},
            "wifi": {"ssid": SSID, "password": PASSWORD},
            "update_key": KEY,
        }
        path = self.folder / "homes" / f"{HOME}.json"
        path.parent.mkdir(exist_ok=True)
        path.write_text(json.dumps(config | changes))
        login = {"ca": str(self.folder / "ca.crt"), "password": password_of("aggregator")}
        server = {"broker": {"host": "127.0.0.1", "port": self.broker.aggregator_port, **login}}
        (self.folder / "aggregator.json").write_text(json.dumps(server))
        return path

    def fit_p1(self, message="", period_s=1):
        """A Dutch meter in place of the RS-485 line. Gives its bus and its device."""
        meter = P1Meter(self.site)
        meter.message, meter.period_s = message, period_s

        def talk():
            self.site.advance_to(self.pico.time_s)
            return meter.sent_by(int(self.pico.time_s))

        self.pico.bus, self.pico.talker = None, talk
        return {"type": "rtu"}, {"role": "house_meter", "profile": "dsmr-p1", "bus": "p1"}

    def fit_relay(self):
        """A relay board as unit 2, beside the meter. Gives its device."""
        relay = WaveshareRelay(self.site, lambda: self.pico.time_s)
        self.pico.bus = Wire(self, RtuFraming({1: EastronSdm630(self.site), 2: relay}))
        return {"role": "contacts", "profile": "waveshare-relay", "bus": "rs485", "unit": 2}

    def flexmeter(self, *arguments):
        """Runs a command in a process of its own, while the board runs."""
        with (
            tempfile.TemporaryFile("w+") as out,
            tempfile.TemporaryFile("w+") as err,
            running([*FLEXMETER, *arguments], stdout=out, stderr=err) as process,
        ):
            deadline = time.monotonic() + 900
            self.pico.real_time = True
            while process.poll() is None:
                assert time.monotonic() < deadline, f"{arguments[0]} hangs:\n{self.pico.log()}"
                self.pico.run_for(0.1)
            self.pico.real_time = False
            out.seek(0), err.seek(0)
            return subprocess.CompletedProcess(arguments, process.wait(), out.read(), err.read())

    def provision(self, config, *flags):
        done = self.flexmeter("provision", "--port", self.pico.port, "--config", config, *flags)
        assert done.returncode == 0, done.stderr
        return done

    def start_with_history(self, write, time_s):
        """Cuts the power, has `write(disk)` make the board's data, and starts it at that time."""
        with tempfile.TemporaryDirectory() as folder:
            write(Disk(folder))
            command, environment = micropython_for("micropython")
            command += ["-X", "heapsize=16m", "-m", "chip.copy_data", folder, self.pico.flash]
            subprocess.run(command, env=environment, check=True)
        self.pico.power_on(time_s)

    def start_aggregator(self):
        """On the home's time."""
        logging.disable(logging.WARNING)
        self.callback(logging.disable, logging.NOTSET)
        self.db = self.enter_context(
            Database(self.folder / "pilot.db", lambda: int(self.pico.time_s))
        )
        homes.register(self.db, [HOME])
        login = {"username": "aggregator", "password": password_of("aggregator")}
        where = "127.0.0.1", self.broker.aggregator_port
        config = BrokerConfig(*where, tls=True, ca=self.folder / "ca.crt", **login)
        self.enter_context(Aggregator(self.db, config))

    def announce(self, *new):
        """Waits until the board has taken the events."""
        with self.broker.client("aggregator", f"flexmeter/v1/{HOME}/up/receipt") as client:
            events.create_many(self.db, new)
            self.pico.real_time = True
            self.pico.run_until(lambda: client.inbox.qsize() >= len(new), 120, "the receipts")
            self.pico.real_time = False

    def report(self, event, stage):
        """As the aggregator has stored it, or `None`."""
        wanted = (reports.c.event == event.id) & (reports.c.stage == stage)
        with self.db.read() as connection:
            payload = connection.scalar(sa.select(reports.c.payload).where(wanted))
        return payload and json.loads(payload)

    def await_outbox(self, event, within_s):
        """The time at which the event's first report is on flash."""
        pico, marker, writes = self.pico, f'"event":"{event.id}"'.encode(), [None]

        def is_written():
            before, writes[0] = writes[0], pico.chip.flash_writes
            return before != writes[0] and marker in pico.flash.read_bytes()

        pico.run_until(is_written, within_s, f"the report of {event.id}")
        return pico.time_s

    def await_report(self, event, stage):
        self.pico.real_time = True
        report = self.pico.run_until(lambda: self.report(event, stage), 200, f"the {stage} report")
        self.pico.real_time = False
        return report

    def longest_poll_gap_s(self):
        return max(b - a for a, b in itertools.pairwise(self.polled_s))

    def await_line(self, text, within_s):
        """The next line with that text that the board prints."""
        printed, seen = self.pico.printed, len(self.pico.printed)
        return self.pico.run_until(
            lambda: next((line for _, line in printed[seen:] if text in line), None), within_s, text
        )

    def pass_time(self, until_s, poll_s):
        """Skips the sleeps but for a few seconds round each multiple of `poll_s`."""
        pico = self.pico

        def skip_to_s():
            is_near_a_poll = not 2 < pico.time_s % poll_s < poll_s - 1
            return 0 if is_near_a_poll else min(until_s, (pico.time_s // poll_s + 1) * poll_s - 1)

        pico.skip_to_s = skip_to_s
        pico.run_for(until_s - pico.time_s)
        pico.skip_to_s = lambda: 0

"""Outages between a gateway and the real aggregator, over TLS on Mosquitto. Runs on the host."""

import contextlib
import json
import logging
import time
from unittest import mock

import sqlalchemy as sa

from faults import winter
from faults.processes import remote_gateway
from faults.relay import Relay
from flexmeter.events import Event
from flexmeter.messages import event_of
from flexmeter.units import DAY_S, SLOT_S
from flexmeter_gateway.store.disk import Disk
from flexmeter_host.aggregator.config import BrokerConfig
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.ingest import set_aside
from flexmeter_host.aggregator.programme import assign, events, homes
from flexmeter_host.aggregator.schema import reports
from flexmeter_host.aggregator.service import Aggregator
from support.portable import Random
from support.secure_broker import SecureBroker, password_of


class Pilot(contextlib.ExitStack):
    """Gateway, relay, broker, aggregator and database."""

    def __init__(self, tally, runtime, folder, poll_s):
        super().__init__()
        self.tally, self._runtime, self._folder, self._poll_s = tally, runtime, folder, poll_s
        # Over two poll periods in the full campaign, so that a wait that blocks would show.
        self.patience_s = 12 if tally.full else 2
        self.events = []
        self.heard = set()  # the events that the gateway had before they began
        self.repeats = 0

    def __enter__(self):
        super().__enter__()
        logging.disable(logging.WARNING)  # the aggregator tells of every outage
        self.callback(logging.disable, logging.NOTSET)
        try:
            self._start()
        except BaseException:
            self.close()
            raise
        return self

    def _start(self):
        winter.write_intervals(Disk(str(self._folder / "data")), 10)
        self.broker = self.enter_context(SecureBroker(self._folder))
        self.relay = self.enter_context(Relay(self.broker.port))
        config = {
            "mqtt": self.broker.mqtt_settings() | {"port": self.relay.port},
            "poll_s": self._poll_s,
            "patience_s": self.patience_s,
            "baseline": {"also": [], "rebound_max_slots": 2},
        }
        self.gateway = self.enter_context(remote_gateway(self._runtime, self._folder, **config))
        self.db = self.enter_context(Database(self._folder / "pilot.db", lambda: self.now_s))
        homes.register(self.db, ["h1"])
        self._service = self.enter_context(contextlib.ExitStack())
        self.start_aggregator()
        self.gateway.wait_until(lambda state: state["online"], "the first connection")

    @property
    def now_s(self):
        return self.gateway.state.get("time_s", winter.START_S)

    def start_aggregator(self):
        login = {"username": "aggregator", "password": password_of("aggregator")}
        where = "127.0.0.1", self.broker.aggregator_port
        config = BrokerConfig(*where, tls=True, ca=self._folder / "ca.crt", **login)
        self._aggregator = self._service.enter_context(Aggregator(self.db, config))

    def stop_aggregator(self):
        self._service.close()
        self.repeats += self._aggregator.counts["repeated"]

    def announce(self, new, horizon_s=assign.HORIZON_S):
        """Waits for those that the aggregator sends now."""
        with mock.patch.object(assign, "HORIZON_S", horizon_s):
            events.create_many(self.db, new, allow_past=True)
        self.events += new
        sent = [event for event in new if event.start <= self.now_s + horizon_s]
        self.heard |= {event.id for event in sent}
        self.gateway.wait_until(lambda state: state["open_events"] == len(sent), "the events")

    def announce_one(self):
        start_s = (self.now_s // SLOT_S + 3) * SLOT_S
        self.announce([Event(f"e{len(self.events)}", start_s, start_s + SLOT_S, "decrease")])
        return start_s + SLOT_S

    def run_to(self, time_s):
        return self.gateway.call("run_for", max(0, time_s - self.now_s))

    def settle(self):
        """The gateway deletes a report only once the aggregator has acknowledged it."""
        self.gateway.run_until(lambda s: not (s["open_events"] or s["outbox_bytes"]), "the reports")

    def stored(self):
        with self.db.read() as connection:
            return connection.scalar(sa.select(sa.func.count()).select_from(reports))

    def judge(self):
        self.stop_aggregator()
        tally, state = self.tally, self.gateway.state
        with self.db.read() as connection:
            rows = connection.execute(sa.select(reports)).all()
        due = sorted((e.id, stage) for e in self.events for stage in ("final", "provisional"))
        tally.require(sorted((row.event, row.stage) for row in rows) == due, "not each stored once")
        tally.require(not any(row.conflicts for row in rows), "a report came again, altered")
        tally.require({row.status for row in rows} == {"ok"}, "a report has no figures")
        for row in rows:
            asked = bool((json.loads(row.payload)["control"] or {}).get("confirmed_s"))
            tally.require(asked == (row.event in self.heard), "a report mistakes what the pump did")
        tally.require(not list(set_aside.find(self.db)), "the aggregator refused a message")
        tally.require(not state["fault"] and not state["blocked"], f"the gateway ended as {state}")
        tally.measured(f"{len(rows)} of {len(due)} reports stored; {self.repeats} came again")
        tally.pause(state["longest_ms"], self._poll_s)


def no_broker(tally, runtime, folder):
    """The most for the gateway to keep: it has every event of the outage beforehand."""
    _without_broker(tally, runtime, folder, horizon_s=30 * DAY_S)


def unheard_events(tally, runtime, folder):
    """Events past the aggregator's horizon reach the gateway only when they are over."""
    _without_broker(tally, runtime, folder, assign.HORIZON_S if tally.full else DAY_S // 2)


def _without_broker(tally, runtime, folder, horizon_s):
    days = 30 if tally.full else 1
    with Pilot(tally, runtime, folder, poll_s=300) as pilot:
        first_s = winter.START_S
        due = [e for day in range(days) for e in winter.events_of(first_s + day * DAY_S)]
        pilot.announce([event_of(event) for event in due], horizon_s)
        pilot.broker.stop()
        pilot.gateway.wait_until(lambda state: not state["online"], "the outage")
        state = pilot.run_to(first_s + days * DAY_S)
        tally.require(not state["online"] and state["outbox_bytes"], "there was no outage")
        tally.tried(
            f"{days} days without the broker, with {len(due)} events, "
            f"{len(pilot.heard)} of them known beforehand"
        )
        tally.measured(
            f"{state['outbox_bytes'] // 1024} KiB waited in the outbox, "
            f"and {state['open_events']} events for room in it"
        )
        pilot.broker.start()
        pilot.gateway.run_until(lambda _: pilot.stored() >= 2 * len(due), "every report")
        pilot.settle()
        pilot.judge()


def outages(tally, runtime, folder):
    random, restarts = Random(tally.seed), 8 if tally.full else 1
    with Pilot(tally, runtime, folder, poll_s=5 if tally.full else 60) as pilot:
        for _ in range(restarts):
            # Around the poll that sends the report, so that it or its answer may be on its way.
            pilot.run_to(pilot.announce_one() - 10 + random.below(15))
            pilot.broker.process.kill()
            pilot.broker.stop()
            pilot.broker.start()
            pilot.settle()
        tally.tried(f"{restarts} kills and restarts of the broker, each as a report was due")
        _half_open(pilot)
        _aggregator_down(pilot)
        pilot.judge()


def _half_open(pilot):
    end_s = pilot.announce_one()
    pilot.relay.silent = True
    started = time.monotonic()
    pilot.run_to(end_s)
    pilot.gateway.run_until(lambda state: not state["online"], "the silence to be noticed")
    pilot.tally.measured(f"silence noticed after {time.monotonic() - started:.0f} s")
    stranded = len(pilot.relay.stranded)
    # The second new connection shows that it gave up on the first.
    pilot.gateway.run_until(lambda _: len(pilot.relay.stranded) > stranded + 1, "two more tries")
    pilot.relay.silent = False
    pilot.settle()
    pilot.tally.tried("a link that stays open and carries nothing, and new ones that do the same")


def _aggregator_down(pilot):
    end_s = pilot.announce_one()
    pilot.stop_aggregator()
    hours = 6 if pilot.tally.full else 1
    state = pilot.run_to(end_s + hours * 3600)
    pilot.tally.require(state["outbox_bytes"], "the broker's word emptied the outbox")
    pilot.start_aggregator()
    pilot.settle()
    pilot.tally.tried(f"{hours} hours without the aggregator, with the broker up")

"""Runs real gateways, a broker and an aggregator in lockstep with simulated sites.

Invariants, which make a run's figures independent of the machine's speed:
- Time moves only while every gateway waits for it, and the sites move first.
- It does not move while an announced event or a report is still on its way.
"""

import json
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import sqlalchemy as sa

from flexmeter.events import Event
from flexmeter.units import SLOT_S
from flexmeter_host.aggregator.broker import EmbeddedBroker
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.ingest import set_aside
from flexmeter_host.aggregator.programme import events as programme
from flexmeter_host.aggregator.programme import homes
from flexmeter_host.aggregator.results import outcomes
from flexmeter_host.aggregator.schema import health
from flexmeter_host.aggregator.service import Aggregator
from flexmeter_host.errors import Failure
from flexmeter_host.sim.contacts import WaveshareRelay
from flexmeter_host.sim.devices import EastronSdm630, NibeS, Site
from flexmeter_host.sim.gateway_process import GatewayProcess, Runtime
from flexmeter_host.sim.modbus import RegisterBank, TcpFraming
from flexmeter_host.sim.scratch import scratch_folder
from flexmeter_host.sim.server import HOST, Server

NOTICE_S = 16 * 3600
"""More than the longest rebound, which the next event cuts short, and within a gateway's room."""
PATIENCE_S = 120


@dataclass(frozen=True)
class PilotHome:
    name: str
    site: Site
    config: dict[str, Any]
    """The gateway's configuration, less its name, pace, devices and broker."""
    runtime: Runtime = "cpython"
    skip: dict[str, list[str]] = field(default_factory=dict)
    """What not to read from the `heat_pump` and the `house_meter`, to save time."""
    contacts: bool = False
    """Its pump is steered through a relay board, and only read over Modbus."""
    steps: dict[int, int] = field(default_factory=dict)
    """By an event's end: how many slots share one reading, where the site plays a recording."""


class Pilot:
    """A context manager. It starts at `start_s`, and each `step` is one poll of every home."""

    def __init__(
        self,
        members: Sequence[PilotHome],
        events: Iterable[Event],
        start_s: int,
        poll_s: int,
        database: Path | None = None,
    ) -> None:
        self.now_s = start_s
        self.unannounced = deque(events)
        self._members = members
        self._poll_s = poll_s
        self._database = database
        self._gateways: list[GatewayProcess] = []
        self._relays: list[WaveshareRelay] = []

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            folder = stack.enter_context(scratch_folder())
            location = self._database or folder / "pilot.db"
            self.db = stack.enter_context(Database(location, lambda: self.now_s))
            for member in self._members:
                control = member.config.get("control_group", False)
                homes.register(self.db, [member.name], control=control)
            broker = stack.enter_context(EmbeddedBroker())
            self._server = stack.enter_context(Server())
            # It hears the gateways' first words but not their last, so the database stays as it
            # was at the last step, with every home online.
            gateways = stack.enter_context(ExitStack())
            stack.enter_context(Aggregator(self.db, broker.config, steer=False))
            for member in self._members:
                config = self._configure(member, broker)
                process = GatewayProcess(
                    config,
                    member.runtime,
                    folder / member.name,
                    self._server,
                    self.now_s,
                    member.steps,
                )
                self._gateways.append(gateways.enter_context(process))
            self._settle()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def has_open_events(self) -> bool:
        """Whether an announced event still lacks a final report in the database."""
        return any(gateway.open_events for gateway in self._gateways)

    def step(self, to_s: int | None = None) -> None:
        """Moves on to the next poll, or skips to a later time."""
        self.now_s = to_s or self.now_s + self._poll_s
        for relay in self._relays:
            relay.settle()
        for member, gateway in zip(self._members, self._gateways, strict=True):
            member.site.advance_to(self.now_s)
            gateway.release(self.now_s)
        self._settle()

    def finish(self) -> None:
        """Waits for fresh health from every home, and checks that the aggregator has it all."""
        for _ in range(SLOT_S // self._poll_s):  # a gateway sends health no more often
            self.step()
        self._hold("sent no health", lambda gateway: self._has_fresh_health(gateway.home))
        for refused in set_aside.find(self.db, limit=1):
            raise Failure(f"the aggregator refused a message of {refused.home}: {refused.detail}")
        for outcome in outcomes.find(self.db, only="not_final", limit=1):
            raise Failure(
                f"the aggregator has no final report of {outcome.home} for event {outcome.event}"
            )

    def wait_until(self, trouble: str, is_done: Callable[[], bool]) -> None:
        """Holds the clock while messages travel."""
        self._hold(trouble, lambda gateway: gateway.settled and is_done())

    def hear_all(self) -> None:
        """Health is otherwise sent so seldom that the aggregator takes every home for silent."""
        self._hold("sent no health", lambda gateway: self._has_fresh_health(gateway.home, SLOT_S))

    def _has_fresh_health(self, home: str, within_s: int = 1) -> bool:
        with self.db.read() as connection:
            payload = connection.scalar(sa.select(health.c.payload).where(health.c.home == home))
        return payload is not None and (json.loads(payload)["time"] or 0) > self.now_s - within_s

    def _settle(self) -> None:
        self._hold("could not reach the aggregator", lambda gateway: gateway.settled)
        due = []
        while self.unannounced and self.unannounced[0].start <= self.now_s + NOTICE_S:
            due.append(self.unannounced.popleft())
        if due:
            programme.create_many(self.db, due)
            ids = {event.id for event in due}
            self._hold(
                "did not get its events",
                lambda gateway: gateway.settled and ids.issubset(gateway.open_events),
            )

    def _hold(self, trouble: str, is_done: Callable[[GatewayProcess], bool]) -> None:
        deadline = time.monotonic() + PATIENCE_S
        while True:
            self._await_passes()
            behind = [gateway for gateway in self._gateways if not is_done(gateway)]
            if not behind:
                return
            if time.monotonic() > deadline:
                raise behind[0].failure(trouble)
            time.sleep(0.004)  # the broker and the aggregator need this process too
            for gateway in behind:
                gateway.release(self.now_s)

    def _await_passes(self) -> None:
        deadline = time.monotonic() + PATIENCE_S
        for gateway in self._gateways:
            while not gateway.waiting:
                if not self._server.serve(0.1):
                    gateway.check()
                if time.monotonic() > deadline:
                    raise gateway.failure("does not answer")

    def _configure(self, member: PilotHome, broker: EmbeddedBroker) -> dict[str, Any]:
        served: dict[str, tuple[str, RegisterBank]] = {
            "heat_pump": ("nibe-s", NibeS(member.site)),
            "house_meter": ("eastron-sdm630", EastronSdm630(member.site)),
        }
        if member.contacts:
            self._relays.append(WaveshareRelay(member.site, lambda: self.now_s))
            served["contacts"] = "waveshare-relay", self._relays[-1]
        return member.config | {
            "home": member.name,
            "poll_s": self._poll_s,
            "mqtt": {"host": broker.host, "port": broker.port, "plain": True},
            "buses": {role: self._serve(bank) for role, (_, bank) in served.items()},
            "devices": [
                {"role": role, "bus": role, "profile": profile}
                | ({"skip": member.skip[role]} if role in member.skip else {})
                for role, (profile, _) in served.items()
            ],
        }

    def _serve(self, bank: RegisterBank) -> dict[str, Any]:
        port = self._server.listen(lambda _: TcpFraming({1: bank}))
        return {"type": "tcp", "host": HOST, "port": port, "timeout_ms": 60_000}

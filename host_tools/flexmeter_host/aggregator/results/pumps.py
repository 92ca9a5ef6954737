"""Pumps that may have been left with a request, because their gateway went away during one."""

from dataclasses import dataclass
from typing import Literal

import msgspec
import sqlalchemy as sa

from flexmeter.events import MAX_EVENT_S
from flexmeter.units import SLOT_S
from flexmeter_host.aggregator.programme.standing import OVER_S, OWN_END_S, OWN_START_S
from flexmeter_host.aggregator.protocol import Health, Setpoint
from flexmeter_host.aggregator.results.problems import Problem
from flexmeter_host.aggregator.schema import assignments, events, health

_CLEAN_STOP_S = 5  # a gateway that stops in good order describes itself just before it goes


@dataclass(frozen=True)
class ChangedSetpoint:
    """To put it back, write the word `earlier` to that holding register, or set it on the pump."""

    profile: str | None
    address: int
    earlier: int
    ours: int


def changed_setpoints(message: Health, setpoints: list[Setpoint]) -> list[ChangedSetpoint]:
    profile = message.control.get("profile")
    name = profile[:64] if isinstance(profile, str) else None
    return [ChangedSetpoint(profile=name, **msgspec.structs.asdict(each)) for each in setpoints]


@dataclass(frozen=True)
class Steering:
    """How a gateway steers its pump, as it last said. `None` is unknown, or does not apply."""

    is_on: bool = False
    fail_safe: bool | None = None
    """A request ends by itself if the gateway dies."""
    followed: bool | None = None
    """With contacts: whether the pump's power followed the last request that could show it."""
    gave_way: Literal["other_controller", "other_device"] | None = None


def steering(message: Health) -> Steering:
    """A gateway that steers, and says nothing of failing safe, is too old to."""
    control = message.control
    if control.get("enabled") is not True:
        return Steering()
    followed, gave_way = control.get("followed"), control.get("gave_way")
    return Steering(
        is_on=True,
        fail_safe=control.get("fail_safe") is True,
        followed=followed if isinstance(followed, bool) else None,
        gave_way=gave_way if gave_way in ("other_controller", "other_device") else None,
    )


def parse_left(text: str | None) -> list[ChangedSetpoint]:
    return msgspec.json.decode(text, type=list[ChangedSetpoint]) if text else []


def may_still_be_blocked(away: sa.ColumnElement[bool]) -> sa.ColumnElement[bool]:
    """A condition on the table of health. `restoring` says as much already, and so stands alone."""
    is_restoring = health.c.problems.bitwise_and(int(Problem.RESTORING)) != 0
    # CASE, so that events are looked up only for the homes that are away.
    return sa.case(
        (health.c.home.is_(None), sa.false()),
        (health.c.setpoints_left.is_not(None), sa.true()),
        (~away | health.c.checked_s.is_not(None) | is_restoring, sa.false()),
        (health.c.requesting, sa.true()),
        (health.c.controls.is_(False), sa.false()),
        else_=_had_an_event_since_heard(),
    )


def _had_an_event_since_heard() -> sa.ColumnElement[bool]:
    """A gateway can die between asking the pump and saying so; 0.1.0 takes up to a minute."""
    heard_s = sa.func.coalesce(health.c.heard_s, health.c.seen_s - SLOT_S)
    # With no last will, it went at some time before its next health was due.
    gone_s = sa.case((health.c.online, health.c.seen_s + SLOT_S), else_=health.c.seen_s)
    said_normal_last = (heard_s > OWN_START_S) & (gone_s <= heard_s + _CLEAN_STOP_S)
    is_off = events.c.cancelled | assignments.c.withdrawn
    knew_it_was_off = is_off & (sa.func.coalesce(assignments.c.receipt_rev, 0) == assignments.c.rev)
    was_to_act = sa.exists().where(
        assignments.c.event == events.c.id,
        assignments.c.home == health.c.home,
        assignments.c.receipt_status == "accepted",
        ~assignments.c.observe,
        sa.func.coalesce(assignments.c.opt_out_s, gone_s + 1) > heard_s,
        ~knew_it_was_off,
        (gone_s >= OWN_START_S) & (heard_s < OWN_END_S) & ~said_normal_last,
    )
    running = events.c.start_s.between(heard_s - MAX_EVENT_S, gone_s), heard_s < OVER_S
    found = sa.exists().where(*running, was_to_act.correlate(events, health))
    return found.correlate(health)

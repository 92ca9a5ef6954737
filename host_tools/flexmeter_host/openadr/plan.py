"""Decides what becomes of each open grid event. It only reads.

1. The past is never changed: all is decided from the next quarter of an hour on.
2. An event is mapped whole or refused whole. It loses only time that has passed, and time that an
   event of a higher priority takes.
3. The same inbox gives the same plan, so nothing is done twice.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import sqlalchemy as sa

from flexmeter.events import MAX_EVENT_S
from flexmeter.messages import MAX_TIME_S
from flexmeter.units import SLOT_S
from flexmeter_host.aggregator.targets.choosing import Choice
from flexmeter_host.openadr import booking, inbox
from flexmeter_host.openadr.booking import Booking
from flexmeter_host.openadr.grid_event import GridEvent, shown
from flexmeter_host.openadr.reach import Chooser, Unchosen
from flexmeter_host.openadr.refusals import Refusal
from flexmeter_host.openadr.settings import VenSettings
from flexmeter_host.openadr.signals import Request, requests_of
from flexmeter_host.openadr.tables import grid_events
from flexmeter_host.openadr.timing import next_slot
from flexmeter_host.output.formats import iso_stamp


@dataclass
class Decision:
    row: Any
    state: str
    reason: str | None = None
    detail: str = ""
    to_create: list[Request] = field(default_factory=list)
    to_change: list[tuple[Booking, Request]] = field(default_factory=list)
    to_cancel: list[Booking] = field(default_factory=list)
    to_keep_off: list[tuple[Booking, Request]] = field(default_factory=list)
    """The operator's cancellations, which follow a request to its new time."""
    choices: dict[Request, Choice] = field(default_factory=dict)

    @property
    def is_news(self) -> bool:
        stored = self.row.state, self.row.reason, self.row.detail
        has_work = any((self.to_create, self.to_change, self.to_cancel, self.to_keep_off))
        return has_work or self.row.undecided or stored != (self.state, self.reason, self.detail)


@dataclass(frozen=True)
class _Claim:
    event: GridEvent
    request: Request


class Planner:
    """`failed` are the grid events that the programme has just turned down."""

    def __init__(
        self,
        connection: sa.Connection,
        settings: VenSettings,
        chooser: Chooser,
        now_s: int,
        failed: dict[str, Refusal],
    ) -> None:
        self._connection, self._settings, self._failed = connection, settings, failed
        self._chooser = chooser
        self._now_s, self._from_s = now_s, next_slot(now_s)
        query = grid_events.select().where(inbox.is_open(now_s) | grid_events.c.undecided)
        self._rows = connection.execute(query).all()
        self._booked = booking.of_grid_events(connection, [row.id for row in self._rows])
        self._movable = {
            each.event.id for own in self._booked.values() for each in own if not each.is_edited
        }
        self._claims: list[_Claim] = []

    def decisions(self) -> list[Decision]:
        """Those that change something. Among equals, an event that was taken keeps its place."""
        events = {row.id: inbox.decode(row.content) for row in self._rows}
        rows = sorted(
            self._rows,
            key=lambda row: (_rank(events[row.id]), row.state != "taken", row.changed_s, row.id),
        )
        made = []
        for row in rows:
            with suppress(Unchosen):  # it stays as it is until its homes have been chosen
                made.append(self._decide(row, events[row.id]))
        return [decision for decision in made if decision.is_news]

    def _decide(self, row: Any, event: GridEvent) -> Decision:
        booked = self._booked.get(row.id, [])
        unended = [each for each in booked if self._reaches_on(each)]
        ends_early = event.completed and (row.end_s or math.inf) > self._now_s + SLOT_S
        if row.deleted or event.cancelled or ends_early:
            return Decision(row, "cancelled", to_cancel=unended)
        try:
            if row.id in self._failed:
                raise self._failed[row.id]
            wanted = requests_of(event, inbox.anchor_of(row), self._settings, self._now_s)
            if not wanted:
                return Decision(row, "idle", to_cancel=unended)
            return self._take(row, event, wanted, booked)
        except Refusal as refusal:
            is_as_before = row.state == "refused" and (event.completed or not row.undecided)
            if refusal.reason == "too_late" and is_as_before:
                return Decision(row, "refused", row.reason, row.detail)  # it keeps its first reason
            ours = [each for each in unended if not each.is_called_off(self._from_s)]
            return Decision(row, "refused", refusal.reason, refusal.detail, to_cancel=ours)

    def _reaches_on(self, booked: Booking) -> bool:
        return max(booked.event.end_s, booked.request.end_s) > self._from_s

    def _take(
        self, row: Any, event: GridEvent, wanted: list[Request], booked: list[Booking]
    ) -> Decision:
        ahead = [each for each in wanted if each.end_s > self._from_s]
        if not ahead and not any(each.request.start_s < self._from_s for each in booked):
            raise Refusal("too_late", f"its last request ends at {iso_stamp(wanted[-1].end_s)}")
        free, winners = self._without_claims(event, ahead)
        decision = Decision(row, "taken")
        held = self._pair(decision, free, booked)
        has_run = any(each.event.start_s < self._from_s and not each.is_edited for each in booked)
        if not held and not has_run:
            if winners and not free:
                raise Refusal("overlap", f"{winners[0]} has a higher priority")
            if off := [each.event.id for each in booked if each.is_called_off(self._from_s)]:
                detail = f"event {off[0]} was cancelled here"
                return replace(decision, state="refused", reason="called_off", detail=detail)
        self._check(decision, booked)
        self._claims += [_Claim(event, request) for request in held]
        decision.detail = self._remark(decision, wanted, booked, winners)
        return decision

    def _without_claims(
        self, event: GridEvent, requests: list[Request]
    ) -> tuple[list[Request], list[str]]:
        """What is left of the requests, and the events that have taken the rest."""
        winners = []
        for claim in self._claims:
            theirs = replace(claim.request, start_s=max(claim.request.start_s, self._from_s))
            left = []
            for ours in requests:
                if not (ours.overlaps(theirs) and self._share_homes(ours, theirs)):
                    left.append(ours)
                    continue
                name = f"grid event {shown(claim.event.id)}"
                if _rank(claim.event) == _rank(event):
                    raise Refusal("overlap", f"it overlaps {name}, which has the same priority")
                winners.append(name)
                sides = replace(ours, end_s=theirs.start_s), replace(ours, start_s=theirs.end_s)
                left += [each for each in sides if each.end_s > max(each.start_s, self._from_s)]
            requests = left
        return requests, winners

    def _share_homes(self, one: Request, other: Request) -> bool:
        return booking.share_homes(self._connection, one, other)

    def _pair(
        self, decision: Decision, requests: list[Request], booked: list[Booking]
    ) -> list[Request]:
        """Fills in the work, and returns the requests that homes will follow.

        An event that can be kept is, and so keeps its id, its opt-outs and its cancellation.
        """
        pairs = sorted(
            (
                (abs(each.request.start_s - request.start_s), index, place)
                for index, request in enumerate(requests)
                for place, each in enumerate(booked)
                if self._can_become(each, request)
            )
        )
        places: dict[int, int] = {}
        for _, index, place in pairs:
            if index not in places and place not in places.values():
                places[index] = place
        held = []
        for index, request in enumerate(requests):
            old = booked[places[index]] if index in places else None
            if old and old.request.start_s < self._from_s:
                request = replace(request, start_s=old.request.start_s)
            else:
                request = replace(request, start_s=max(request.start_s, self._from_s))
            if old and old.is_called_off(self._from_s):
                decision.to_keep_off += [(old, request)] * (request != old.request)
                continue
            held.append(request)
            if old is None:
                decision.to_create.append(request)
            elif request != old.request:
                decision.to_change.append((old, request))
        decision.to_cancel = [
            each
            for place, each in enumerate(booked)
            if place not in places.values() and self._reaches_on(each)
        ]
        return held

    def _can_become(self, booked: Booking, request: Request) -> bool:
        old = booked.request
        if old.ask.group != request.ask.group:
            return False
        if old.start_s >= self._from_s:
            return True
        is_running = old.end_s >= self._from_s and old.end_s > self._now_s
        goes_on = request.start_s < self._from_s and request.ask.direction == old.ask.direction
        keeps_a_target = request.ask.target_w is not None or not booked.is_chosen
        return is_running and goes_on and keeps_a_target

    def _check(self, decision: Decision, booked: list[Booking]) -> None:
        """Refuses what the programme cannot take, and chooses the homes for what has a target."""
        movable = self._movable | {each.event.id for each in booked}
        by_s = min(
            (each.event.start_s for each in booked if self._reaches_on(each)), default=MAX_TIME_S
        )
        work: list[tuple[Booking | None, Request]] = [(None, each) for each in decision.to_create]
        is_waiting = False
        for old, request in (*work, *decision.to_change):
            try:
                self._check_one(decision, old, request, movable, min(by_s, request.start_s))
            except Unchosen:
                is_waiting = True  # once all have been asked for
        if is_waiting:
            raise Unchosen

    def _check_one(
        self,
        decision: Decision,
        old: Booking | None,
        request: Request,
        movable: set[str],
        by_s: int,
    ) -> None:
        if request.end_s - request.start_s > MAX_EVENT_S:
            raise Refusal("too_long", f"it has run since {iso_stamp(request.start_s)}")
        ahead = replace(request, start_s=max(request.start_s, self._from_s))
        booking.refuse_beyond_homes(self._connection, ahead)
        others = booking.in_the_way(self._connection, ahead)
        has_begun, choice = request.start_s < self._from_s, None
        if not has_begun and self._chooser.applies_to(request):
            making_room = [name for name in others if name in movable]
            choice = self._chooser.choice_for(request, making_room or _ids(old), by_s)
        takes_free_homes = choice or (has_begun and old and old.is_chosen)
        if not takes_free_homes and (fixed := [name for name in others if name not in movable]):
            raise Refusal("overlap", f"it overlaps event {fixed[0]}; change or cancel that one")
        if choice:
            decision.choices[request] = choice
        if old and not has_begun and old.is_chosen != bool(choice):  # no event can become the other
            decision.to_change.remove((old, request))
            decision.to_cancel.append(old)
            decision.to_create.append(request)

    def _remark(
        self, decision: Decision, wanted: list[Request], booked: list[Booking], winners: list[str]
    ) -> str:
        """How what the homes do differs from what was asked."""
        starts = [each.request.start_s for each in booked if each not in decision.to_cancel]
        starts += [each.start_s for each in decision.to_create]
        starts += [new.start_s for _, new in decision.to_change]
        starts += [each.request.start_s for each in booked if each.request.start_s < self._from_s]
        remarks = [f"it gives way to {name}" for name in dict.fromkeys(winners)]
        if starts and wanted[0].start_s < min(*starts, self._from_s):
            remarks.append(f"it is followed only from {iso_stamp(min(starts))}")
        remarks += [
            f"event {each.event.id} was {'cancelled' if each.event.cancelled else 'changed'} here"
            for each in booked
            if each.is_edited
        ]
        changed = [old for old, _ in decision.to_change]
        standing = [each for each in booked if each not in (*decision.to_cancel, *changed)]
        for_all = [each.request for each in standing if not each.is_chosen]
        for_all += [new for old, new in decision.to_change if not old.is_chosen]
        for_all += [each for each in decision.to_create if each not in decision.choices]
        if any(map(self._chooser.applies_to, for_all)):
            remarks.append("there was no forecast for its target, so all its homes are asked")
        return "; ".join(remarks[:5])


def _rank(event: GridEvent) -> float:
    return math.inf if event.priority is None else event.priority


def _ids(booked: Booking | None) -> list[str]:
    return [booked.event.id] if booked else []

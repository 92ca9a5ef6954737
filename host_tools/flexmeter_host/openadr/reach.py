"""Finds the homes for a grid event's target, or that it is out of reach.

A forecast is slow, and no cancellation may wait for one. So the plan only asks for choices, and
they are made after its other changes have been committed.
"""

import math
import time
from dataclasses import dataclass, replace

from flexmeter.events import DECREASE
from flexmeter.units import SLOT_S
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.forecasts import fleet
from flexmeter_host.aggregator.targets.choosing import Choice, choose
from flexmeter_host.aggregator.targets.wish import Wish
from flexmeter_host.errors import InputError
from flexmeter_host.openadr.refusals import Refusal
from flexmeter_host.openadr.settings import VenSettings
from flexmeter_host.openadr.signals import Request

OFFERS_WAIT_S = 180
"""A board takes two minutes for its offer."""
_FRESH_S = SLOT_S
_TURN_S = 20
_TRIES = 3
_KNOWN = ("sheds_little", "at_limits")  # such a home offers nothing, and is known to


class Unchosen(Exception):
    """The choice has been asked for, and is not made yet."""


@dataclass(frozen=True)
class _Question:
    request: Request
    replacing: str | None


class Chooser:
    """All that it keeps can be thrown away."""

    def __init__(self, db: Database, settings: VenSettings) -> None:
        self._db, self._settings = db, settings
        self._wanted: dict[_Question, int] = {}
        """With the time by which the answer is needed."""
        self._asked_s: dict[_Question, int] = {}
        self._made: dict[_Question, Choice | str] = {}
        """Or why there is no forecast."""
        self._in_plan: set[_Question] = set()
        """Those that have been asked in this round."""

    def applies_to(self, request: Request) -> bool:
        has_target = request.ask.direction == DECREASE and request.ask.target_w is not None
        return has_target and self._settings.choose_homes != "never"

    def choice_for(self, request: Request, in_the_way: list[str], by_s: int) -> Choice | None:
        """None leaves it to all its homes. `in_the_way` are the events that will make room."""
        if len(in_the_way) > 1:
            made: Choice | str = "it takes the place of several events"
        else:
            question = _Question(request, next(iter(in_the_way), None))
            self._in_plan.add(question)
            if question not in self._made:
                self._wanted[question] = by_s
                raise Unchosen
            made = self._made[question]
        if isinstance(made, str):
            if self._settings.choose_homes == "always":
                raise Refusal("no_forecast", made)
            return None
        if made.shortfall:
            raise Refusal("out_of_reach", made.shortfall)
        return made

    def catch_up(self) -> bool:
        """Makes the choices that were asked for, as far as time allows. Says if there are any."""
        wanted, self._wanted = self._wanted, {}
        until, known = time.monotonic() + _TURN_S, len(self._made)
        for question, by_s in wanted.items():
            now_s = self._db.now_s()
            asked_s = self._asked_s.setdefault(question, now_s)
            may_wait = now_s < min(asked_s + OFFERS_WAIT_S, by_s - OFFERS_WAIT_S)
            if time.monotonic() < until and (made := self._make(question, may_wait)):
                self._made[question] = made
        return len(self._made) > known

    def forget(self, everything: bool = False) -> None:
        """What has grown old, or all choices once the programme has changed under it."""
        self._in_plan.clear()
        oldest_s = self._db.now_s() - _FRESH_S
        self._asked_s = {key: at_s for key, at_s in self._asked_s.items() if at_s > oldest_s}
        self._made = {key: made for key, made in self._made.items() if key in self._asked_s}
        if everything:
            self._made = {}

    def afresh(self, request: Request, replacing: str) -> Choice | None:
        made = self._make(_Question(request, replacing), may_wait=False)
        return made if isinstance(made, Choice) and made.is_in_reach else None

    def _make(self, question: _Question, may_wait: bool) -> Choice | str | None:
        """None while gateways' offers may still change the answer."""
        request, shed_pct = question.request, self._settings.shed_pct
        wish = Wish(
            start_s=request.start_s,
            end_s=request.end_s,
            target_w=request.ask.target_w or 0,
            group=request.ask.group,
            assumed_share=None if shed_pct is None else shed_pct / 100,
        )
        try:
            fleet.ask(self._db, wish.window, wish.group, ignoring=question.replacing)
            choice = self._choose(wish, question.replacing)
        except InputError as error:
            return str(error).partition(";")[0]  # its cure is for those who type a command
        if choice.awaited and may_wait and not choice.is_in_reach:
            return None
        if all(each.reason not in _KNOWN and each.place is None for each in choice.homes):
            return "no home has a forecast"
        return self._with_enough_homes(choice) if choice.is_in_reach else choice

    def _choose(self, wish: Wish, replacing: str | None) -> Choice:
        """A grid event's requests are all chosen before any is entered."""
        made = map(self._made.get, self._in_plan)
        besides = [each for each in made if isinstance(each, Choice) and each.is_in_reach]
        return choose(self._db, wish, replacing, besides)

    def _with_enough_homes(self, choice: Choice) -> Choice:
        """A target that one or two homes meet could not be reported on, so more are taken."""
        wish, wider = choice.wish, choice
        for _ in range(_TRIES):
            fewest = min(wider.figures.homes)
            if fewest >= self._settings.min_homes or not wider.is_in_reach:
                break
            target_w = math.ceil(min(wider.figures.firm_w) * self._settings.min_homes / fewest)
            wider = self._choose(replace(wish, target_w=target_w), choice.replacing)
        figures = replace(wider.figures, target_w=wish.target_w)
        return replace(wider, wish=wish, figures=figures, is_in_reach=True)

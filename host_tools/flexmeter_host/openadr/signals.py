"""Turns a grid event's signals into requests to homes, by the configured rules. No database."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

from flexmeter.events import MAX_EVENT_S
from flexmeter.units import DAY_S, SLOT_S
from flexmeter_host.aggregator.programme.events import MAX_TARGET_KW
from flexmeter_host.openadr.grid_event import UNENDING_S, GridEvent, Signal, shown
from flexmeter_host.openadr.refusals import Refusal
from flexmeter_host.openadr.settings import ALL_HOMES, WATTS, SignalRule, VenSettings
from flexmeter_host.openadr.timing import Anchor, Interval, lay_out
from flexmeter_host.output.formats import iso_stamp

MAX_REQUESTS = 100
MAX_AHEAD_S = 366 * DAY_S


@dataclass(frozen=True)
class Ask:
    direction: str
    group: str | None = None
    target_w: int | None = None


@dataclass(frozen=True)
class Request:
    """A stretch of time with one ask. It becomes one of the programme's events."""

    start_s: int
    end_s: int
    ask: Ask

    def overlaps(self, other: "Request") -> bool:
        return self.start_s < other.end_s and other.start_s < self.end_s


@dataclass(frozen=True)
class _Piece:
    start_s: float
    end_s: float
    ask: Ask | None


def requests_of(
    event: GridEvent, anchor: Anchor, settings: VenSettings, now_s: int
) -> list[Request]:
    """In order of time. Raises a `Refusal` unless the whole event can be mapped."""
    if event.fault:
        raise Refusal(*event.fault)
    if event.is_test:
        raise Refusal("test", "the VTN marks it as a test")
    group = _targeted_group(event, settings)
    by_signal = defaultdict(list)
    for interval in lay_out(event, anchor):
        for signal, start_s, end_s, value in _values(interval):
            ask = _ask(signal, value, settings.signals, group)
            by_signal[signal].append(_Piece(start_s, end_s, ask))
    for signal, pieces in by_signal.items():
        _refuse_overlapping(signal, pieces)
    asking = [piece for pieces in by_signal.values() for piece in pieces if piece.ask]
    joined = _joined(asking)
    if len(joined) > MAX_REQUESTS:
        raise Refusal("too_large", f"it makes {len(joined)} requests, of at most {MAX_REQUESTS}")
    return [_request(piece, now_s) for piece in joined]


def _targeted_group(event: GridEvent, settings: VenSettings) -> str | None:
    """Targets that are unknown beside a known one are other VENs'."""
    known = {settings.targets[name] for name in event.targets if name in settings.targets}
    if not event.targets or ALL_HOMES in known:
        return None
    if len(known) == 1:
        return known.pop()
    if not known and settings.ven_name in event.targets:
        return None
    names = shown(", ".join(event.targets), 200)
    cure = "which are several groups" if known else "which openadr.targets does not have"
    raise Refusal("unknown_target", f"it is for {names}, {cure}")


def _values(interval: Interval) -> Iterator[tuple[Signal, float, float, float | None]]:
    start_s, duration_s = interval.start_s, interval.step.duration_s
    for signal, values in interval.step.values:
        # Rounded, so that a third of an hour ends where the next one starts.
        edges = [round(start_s + duration_s * n / len(values), 3) for n in range(len(values) + 1)]
        for value, (from_s, until_s) in zip(values, pairwise(edges), strict=True):
            if from_s < interval.end_s:
                yield signal, from_s, min(until_s, interval.end_s), value


def _ask(
    signal: Signal, value: float | None, rules: list[SignalRule], group: str | None
) -> Ask | None:
    rule, value = _first_rule(signal, value, rules)
    if rule.direction == "none":
        return None
    if group and rule.group not in (None, group):
        raise Refusal("unknown_target", f"it is for group {group}, but its rule for {rule.group}")
    target_w = rule.target_w
    if rule.value_is_target:
        power_w = abs(value) * WATTS[str(rule.unit).lower()]
        if power_w > MAX_TARGET_KW * 1000:
            raise Refusal("out_of_reach", f"it asks for {power_w / 1000:g} kW")
        if not (target_w := round(power_w)):
            return None
    return Ask(rule.direction, group or rule.group, target_w)


def _first_rule(
    signal: Signal, value: float | None, rules: list[SignalRule]
) -> tuple[SignalRule, float]:
    """With the value in the rule's unit."""
    name = " ".join(filter(None, (signal.name, signal.type)))
    rules = [rule for rule in rules if _is_for(rule, signal)]
    if not rules:
        raise Refusal("unknown_signal", f"openadr.signals has no rule for {name}")
    has_unit = False
    for rule in rules:
        if _ignores(rule):
            return rule, 0
        if (factor := _unit_factor(signal, rule)) is not None:
            has_unit = True
            if value is not None and rule.low <= value * factor <= rule.high:
                return rule, value * factor
    if not has_unit:
        wanted = rules[0].unit or "none"
        raise Refusal(
            "unknown_unit", f"the unit of {name} is {signal.unit or 'none'}, its rule's {wanted}"
        )
    what = "a value that is no number" if value is None else f"the value {value:g}"
    raise Refusal("unknown_signal", f"openadr.signals has no rule for {name} with {what}")


def _is_for(rule: SignalRule, signal: Signal) -> bool:
    is_of_type = rule.type is None or rule.type.lower() == (signal.type or "").lower()
    return rule.signal.lower() == signal.name.lower() and is_of_type


def _ignores(rule: SignalRule) -> bool:
    """Whether it asks for nothing, whatever the unit and the value."""
    return rule == SignalRule(signal=rule.signal, type=rule.type, direction="none")


def _unit_factor(signal: Signal, rule: SignalRule) -> float | None:
    theirs, ours = (signal.unit or "").lower(), (rule.unit or "").lower()
    if theirs == ours or (not theirs and rule.assume_unit):
        return 1
    return WATTS[theirs] / WATTS[ours] if theirs in WATTS and ours in WATTS else None


def _refuse_overlapping(signal: Signal, pieces: list[_Piece]) -> None:
    for one, following in pairwise(sorted(pieces, key=lambda piece: piece.start_s)):
        if following.start_s < one.end_s and one.ask != following.ask:
            raise Refusal("overlap", f"its own intervals of {signal.name} overlap")


def _joined(pieces: list[_Piece]) -> list[_Piece]:
    """One ask at a time, over stretches that are as long as they can be."""
    edges = sorted({edge for piece in pieces for edge in (piece.start_s, piece.end_s)})
    waiting = sorted(pieces, key=lambda piece: piece.start_s, reverse=True)
    present: list[_Piece] = []
    joined: list[_Piece] = []
    for start_s, end_s in pairwise(edges):
        while waiting and waiting[-1].start_s <= start_s:
            present.append(waiting.pop())
        if present := [piece for piece in present if piece.end_s > start_s]:
            ask = _agreed({piece.ask for piece in present if piece.ask})
            if joined and (joined[-1].end_s, joined[-1].ask) == (start_s, ask):
                start_s = joined.pop().start_s
            joined.append(_Piece(start_s, end_s, ask))
    return joined


def _agreed(asks: set[Ask]) -> Ask:
    """One signal may give the target that another leaves open."""
    kinds = {replace(ask, target_w=None) for ask in asks}
    targets = {ask.target_w for ask in asks} - {None}
    if len(kinds) > 1 or len(targets) > 1:
        raise Refusal("overlap", "its own signals ask for different things at one time")
    return replace(kinds.pop(), target_w=targets.pop() if targets else None)


def _request(piece: _Piece, now_s: int) -> Request:
    assert piece.ask is not None
    if piece.end_s - piece.start_s >= UNENDING_S / MAX_REQUESTS:
        raise Refusal("unending", "it has an interval with no end")
    if piece.start_s > now_s + MAX_AHEAD_S:
        raise Refusal("too_large", "it reaches over a year ahead")
    if piece.start_s < 0:
        raise Refusal("invalid", "it starts before 1970")
    span = f"{iso_stamp(int(piece.start_s))} to {iso_stamp(int(piece.end_s))}"
    if piece.start_s % SLOT_S or piece.end_s % SLOT_S:
        raise Refusal("off_quarter", f"it asks from {span}")
    if piece.end_s - piece.start_s > MAX_EVENT_S:
        raise Refusal("too_long", f"it asks from {span}")
    return Request(int(piece.start_s), int(piece.end_s), piece.ask)

"""One home's figures for one event, in words that a householder can follow.

`sections` is the one explanation: the command line, the dashboard and the household's page show it.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from flexmeter.events import DECREASE
from flexmeter.units import SLOT_S
from flexmeter_host.baseline.account import Account
from flexmeter_host.baseline.explain_adjustment import adjustment_in_words
from flexmeter_host.baseline.explain_days import explain_days
from flexmeter_host.baseline.explain_steps import explain_steps
from flexmeter_host.output.document import Block, Document, Heading, Plot, Rows, Section, flattened
from flexmeter_host.output.language import Language

if TYPE_CHECKING:
    from flexmeter_host.baseline.case import Case, Slot

_BAR_WIDTH = 40


def sections(account: Account, words: Language) -> list[Section]:
    """The first is the result."""
    facts = account.facts
    found = [_section("result", words, _request(account, words), *_result(account, words))]
    found += explain_steps(account, words)
    if facts.baseline_w:
        found.append(_section("adjustment", words, adjustment_in_words(account, words)))
    found += explain_days(account, words)
    if facts.baseline_w:
        if facts.preheat or (account.settings and account.settings.preheat_slots):
            found.append(_section("preheat", words, _preheat(account, words)))
        found.append(_section("rebound", words, _rebound(account, words)))
    return found


def explain(case: "Case", plot: Plot | None = None) -> Document:
    """Without a plot, the table of quarter-hours carries one made of characters."""
    result, *rest = sections(case.account(), case.words)
    blocks: list[Block] = [*result.blocks, *([plot] if plot else []), *flattened(rest)]
    slots = Heading("Each quarter of an hour"), _slot_table(case, bars=plot is None)
    return Document(title(case), [*blocks, *slots])


def title(case: "Case") -> str:
    return f"Home {case.name}, event {case.event.id}"


def warnings(account: Account, words: Language) -> list[str]:
    """Why the result is missing, or may be wrong."""
    facts, code = account.facts, words.coded(account.facts.status)
    found = [words.named("flag", flag) for flag in account.flags]
    if not facts.baseline_w:
        cause = words.named("status", facts.status)
        if facts.baseline_wh is not None:
            return [words.say("result.meter_stands", cause=cause), *found]
        return [words.say("result.no_baseline", cause=cause, code=code), *found]
    if facts.reduction_wh is None:
        return [words.say("result.unmeasured", code=code), *found]
    if missing := facts.actual_w.count(None):
        slots = len(facts.actual_w)
        return [words.say("result.incomplete", missing=missing, slots=slots, code=code), *found]
    if facts.status != "ok":
        return [words.say("result.not_paid", cause=words.named("status", facts.status)), *found]
    return found


def _section(name: str, words: Language, *blocks: str | Rows) -> Section:
    return Section(name, words.say(f"{name}.title"), list(blocks))


def _request(account: Account, words: Language) -> str:
    facts, method = account.facts, account.facts.method
    if account.method and account.method.settings.method != method:
        method += f" ({account.method.settings.method})"
    when = words.span(facts.start, facts.end)
    asked = words.say(f"result.asked_{facts.direction}", when=when)
    return f"{asked} {words.say('result.about_baseline', method=method)}"


def _result(account: Account, words: Language) -> list[str | Rows]:
    """The change is counted in the direction that was asked for."""
    facts, doubts = account.facts, warnings(account, words)
    if facts.reduction_wh is None:
        return [*doubts]
    sign = 1 if facts.direction == DECREASE else -1
    side = "less" if facts.reduction_wh > 0 else "more" if facts.reduction_wh else "same"
    baseline = "would_have_used"
    if not facts.baseline_w:  # the rule's stand-in tells nothing of what the home did
        baseline, side = "set_to_actual", "nothing_counts"
    rows = [
        [words.say(f"result.{name}"), words.kwh(energy_wh), words.say(f"result.{meaning}")]
        for name, energy_wh, meaning in (
            ("baseline", facts.baseline_wh, baseline),
            ("actual", facts.actual_wh, "measured"),
            (facts.direction, sign * facts.reduction_wh, side),
        )
    ]
    header = [words.say(f"columns.{name}") for name in ("figure", "energy", "meaning")]
    blocks: list[str | Rows] = [Rows(header, rows, "lrl", frozenset({2})), *doubts]
    if not facts.baseline_w:
        return blocks
    if facts.low_wh is None or facts.high_wh is None:
        return [*blocks, words.say("result.no_range")]
    low_wh, high_wh = sorted((sign * facts.low_wh, sign * facts.high_wh))
    said = [words.say(f"result.range_{facts.direction}", low=low_wh, high=high_wh)]
    said += [words.say("result.includes_zero")] * (low_wh <= 0 <= high_wh)
    return [*blocks, " ".join(said)]


def _preheat(account: Account, words: Language) -> str:
    facts, settings = account.facts, account.settings
    is_in_window = settings and settings.at_gate_closure and settings.adjust != "none"
    about = words.say("preheat.about_in_window" if is_in_window else "preheat.about")
    if facts.preheat_wh is None:
        return f"{about} {words.say('preheat.unknown')}"
    if facts.preheat is None:
        return f"{about} {words.say('preheat.no_room')}"
    start_s = facts.start - len(facts.preheat.actual_w) * SLOT_S
    return f"{about} {_against_baseline(start_s, facts.start, facts.preheat_wh, words)}"


def _rebound(account: Account, words: Language) -> str:
    facts, about = account.facts, words.say("rebound.about")
    rebound = facts.rebound
    if facts.rebound_wh is None:
        return f"{about} {words.say(f'rebound.{rebound.status}')}"
    if len(rebound.actual_w) == rebound.first:
        return f"{about} {words.say(f'rebound.none_{facts.direction}')}"
    start_s, end_s = (facts.end + n * SLOT_S for n in (rebound.first, len(rebound.actual_w)))
    return f"{about} {_against_baseline(start_s, end_s, facts.rebound_wh, words)}"


def _against_baseline(start_s: int, end_s: int, over_wh: int, words: Language) -> str:
    key = "result.used_over" if over_wh >= 0 else "result.used_under"
    return words.say(key, start=start_s, end=end_s, energy=abs(over_wh))


def _slot_table(case: "Case", bars: bool) -> Rows:
    header = ["From", "Part", "Baseline W", "Actual W"]
    rows = [
        [
            f"{case.local(slot.start_s):%H:%M}",
            slot.role,
            "" if slot.baseline_w is None else f"{slot.baseline_w:z.0f}",
            "missing" if slot.actual_w is None else str(slot.actual_w),
        ]
        for slot in case.slots
    ]
    if not bars:
        marked = frozenset(index for index, row in enumerate(rows) if row[1] == "event")
        return Rows(header, rows, "llrr", marked)
    key = "# used, - short of the baseline, + over it"
    drawn = [[*row, bar] for row, bar in zip(rows, _bars(case.slots), strict=True)]
    return Rows([*header, key], drawn, "llrrl")


def _bars(slots: Sequence["Slot"]) -> list[str]:
    top_w = max(1.0, *(max(slot.actual_w or 0, slot.baseline_w or 0) for slot in slots))
    bars = []
    for slot in slots:
        baseline_w = slot.actual_w if slot.baseline_w is None else slot.baseline_w
        used, usual = (
            round(max(w or 0, 0) / top_w * _BAR_WIDTH) for w in (slot.actual_w, baseline_w)
        )
        bar = "#" * min(used, usual) + "-" * (usual - used) + "+" * (used - usual)
        bars.append("" if slot.actual_w is None else bar)
    return bars

"""The sum that leads from the past days to the event's baseline, for a householder to check."""

from statistics import fmean

from flexmeter.baselines.averages import MovingAverage
from flexmeter.baselines.p376 import Bl01
from flexmeter.baselines.regression import Linear
from flexmeter.baselines.xofy import XofY
from flexmeter.units import slots_to_wh
from flexmeter_host.baseline.account import Account, EventDay, PastDay
from flexmeter_host.baseline.explain_days import takes_whole_days
from flexmeter_host.output.document import Rows, Section
from flexmeter_host.output.formats import kilo
from flexmeter_host.output.language import Language

Step = tuple[str, int]
"""What was done, and the event's energy in Wh after it."""
_TERMS_WRITTEN_OUT = 10


def explain_steps(account: Account, words: Language) -> list[Section]:
    facts = account.facts
    if facts.baseline_wh is None or not facts.baseline_w:
        return []
    has_gaps = None in facts.actual_w
    whole_wh = slots_to_wh(sum(facts.baseline_w)) if has_gaps else facts.baseline_wh
    method_wh = slots_to_wh(sum(facts.unadjusted_w)) if facts.unadjusted_w else whole_wh
    steps = _method_steps(account, method_wh, words)
    if facts.unadjusted_w:
        steps.append((words.say("steps.adjustment"), whole_wh))
    if has_gaps:
        steps.append((words.say("steps.unmeasured"), facts.baseline_wh))
    rows: list[list[str]] = []
    before_wh = 0
    for text, energy_wh in steps:
        sign = "+" if rows and energy_wh >= before_wh else ""
        rows.append([text, sign + words.kwh(energy_wh - before_wh)])
        before_wh = energy_wh
    rows.append([words.say("result.baseline"), words.kwh(facts.baseline_wh)])
    header = words.say("columns.event_hours"), words.say("columns.energy")
    table = Rows(header, rows, "lr", frozenset({len(steps)}))
    return [Section("steps", words.say("steps.title"), [table])]


def _method_steps(account: Account, method_wh: int, words: Language) -> list[Step]:
    method = account.method
    if account.steps_wh:
        usual_wh, expected_wh = account.steps_wh
        weather = "steps.weather" if account.outdoor_cc is None else "steps.weather_at"
        return [
            (words.say("steps.usual_day"), usual_wh),
            (words.say(weather, outdoors=account.outdoor_cc), expected_wh),
            (words.say("steps.last_hours"), method_wh),
        ]
    if takes_whole_days(method):
        if any(map(_with_energy, account.days)):
            return _day_steps(account, method_wh, words)
        if isinstance(method, XofY):
            return [(words.say("steps.average"), method_wh)]
    return [(words.say("steps.by_method", method=account.facts.method), method_wh)]


def _day_steps(account: Account, method_wh: int, words: Language) -> list[Step]:
    steps, sum_wh = [], 0
    for day in filter(_with_energy, account.days):
        sum_wh += round(fmean(past.hours_wh or 0 for past in _with_energy(day)))
        text = _average(day, isinstance(account.method, XofY), words)
        if len(account.days) > 1:
            text = words.say("steps.for_day", day=day.day, step=text)
        steps.append((text, sum_wh))
    if not isinstance(account.method, XofY):
        return [*steps, (_change(account, words), method_wh)]
    if sum_wh == method_wh:
        return steps
    # Each day, each average and each slot of the baseline is rounded.
    is_rounding = abs(sum_wh - method_wh) <= 1 + len(steps)
    cause = "rounding" if is_rounding else _difference(account)
    return [*steps, (words.say(f"steps.{cause}"), method_wh)]


def _difference(account: Account) -> str:
    """Why an average of days may not be the baseline."""
    if not isinstance(account.method, Bl01):
        return "unexplained"
    return "half_hours" if all(day.taken for day in account.days) else "metered_day"


def _with_energy(day: EventDay) -> list[PastDay]:
    return [past for past in day.taken if past.hours_wh is not None]


def _average(day: EventDay, is_all: bool, words: Language) -> str:
    """`is_all` where that average is the whole method."""
    known = _with_energy(day)
    if len(known) < len(day.taken):
        text = words.say("steps.latest_average", count=len(known))
    else:
        text = words.say("steps.average" if is_all else "steps.plain_average")
    if not 1 < len(known) <= _TERMS_WRITTEN_OUT:
        return text
    terms = " + ".join(words.number(kilo(past.hours_wh)) for past in known)
    return f"{text}: ({terms.replace('+ -', '- ')}) / {len(known)}"


def _change(account: Account, words: Language) -> str:
    """What the method did beyond a plain average."""
    if isinstance(account.method, MovingAverage):
        return words.say("steps.recent_days")
    if not isinstance(account.method, Linear):
        return words.say("steps.learnt_weights")
    taken = [past for day in account.days for past in day.taken]
    past_cc = [past.hours_outdoor_cc for past in taken if past.hours_outdoor_cc is not None]
    if account.outdoor_cc is None or not past_cc or len(past_cc) < len(taken):
        return words.say("steps.temperature")
    return words.say("steps.temperatures", now=account.outdoor_cc, then=fmean(past_cc))

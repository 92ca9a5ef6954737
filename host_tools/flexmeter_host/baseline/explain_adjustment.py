"""Says what the same-day adjustment saw, and how that became a change of the baseline."""

from decimal import Decimal

from flexmeter.baselines.thermal import Thermal
from flexmeter.units import HOUR_SLOTS, SLOT_S, slots_to_wh
from flexmeter_host.baseline.account import Account, Facts
from flexmeter_host.output.formats import fixed
from flexmeter_host.output.language import Language


def adjustment_in_words(account: Account, words: Language) -> str:
    facts = account.facts
    window = facts.window
    if window.outcome == "none" or (facts.adjust == "none" and window.actual_wh is None):
        corrects_itself = type(account.method) is Thermal
        return words.say("adjustment.no_further" if corrects_itself else "adjustment.none")
    is_unusable = words.has(f"not_adjusted.{window.outcome}")
    if is_unusable or window.actual_wh is None or window.baseline_wh is None:
        return words.say("adjustment.not_made", cause=words.named("not_adjusted", window.outcome))
    said = [words.say("adjustment.gate_closure")] * _is_at_gate_closure(account)
    said.append(_window(account, window.actual_wh, window.baseline_wh, words))
    if window.outcome == "multiplicative" and window.factor_ppm is not None:
        said += _multiplied(account, window.actual_wh, window.baseline_wh, words)
    elif window.outcome == "additive" and window.offset_w is not None:
        said += _shifted(account, window.actual_wh - window.baseline_wh, window.offset_w, words)
    elif window.outcome == "within_threshold" and account.settings:
        said.append(words.say("adjustment.within", percent=account.settings.threshold_pct))
    elif words.has(key := f"adjustment.{window.outcome}"):
        said.append(words.say(key))
    if facts.unadjusted_w:
        before_wh, after_wh = _effect_wh(facts)
        said.append(words.say("adjustment.effect", before=before_wh, after=after_wh))
    return " ".join(said)


def _effect_wh(facts: Facts) -> tuple[int, int]:
    """The baseline of the event's hours, before and after the adjustment."""
    before_wh = slots_to_wh(sum(facts.unadjusted_w or facts.baseline_w))
    if facts.baseline_wh is not None and None not in facts.actual_w:
        return before_wh, facts.baseline_wh
    return before_wh, slots_to_wh(sum(facts.baseline_w))


def _written_factor(factor: float, facts: Facts) -> Decimal | None:
    """With as many decimals as it takes to get from the one baseline to the other."""
    before_wh, after_wh = _effect_wh(facts)

    def miss_wh(decimals: int) -> int:
        return abs(round(before_wh * round(factor, decimals)) - after_wh)

    return fixed(factor, min(range(3, 7), key=miss_wh))


def _is_at_gate_closure(account: Account) -> bool:
    return account.method is not None and account.method.settings.at_gate_closure


def _window(account: Account, actual_wh: int, baseline_wh: int, words: Language) -> str:
    start_s, settings = account.window_start_s, account.settings
    if start_s is None or settings is None:
        return words.say("adjustment.seen_shortly", actual=actual_wh, baseline=baseline_wh)
    follows_event = account.follows_event and not _is_at_gate_closure(account)
    return words.say(
        "adjustment.seen_before_run" if follows_event else "adjustment.seen",
        start=start_s,
        end=start_s + settings.window_slots * SLOT_S,
        actual=actual_wh,
        baseline=baseline_wh,
    )


def _multiplied(account: Account, actual_wh: int, baseline_wh: int, words: Language) -> list[str]:
    factor, said = (account.facts.window.factor_ppm or 0) / 1e6, []
    # Both energies are rounded to 1 Wh. Beyond that, only a cap parts the factor from their ratio.
    if baseline_wh and abs(baseline_wh * factor - actual_wh) > (1.1 + abs(factor)) / 2:
        ratio, cap_pct = fixed(actual_wh / baseline_wh), round(abs(factor - 1) * 100)
        said.append(words.say("adjustment.factor_capped", ratio=ratio, percent=cap_pct))
    return [
        *said,
        words.say("adjustment.multiplied", factor=_written_factor(factor, account.facts)),
    ]


def _shifted(account: Account, change_wh: int, offset_w: int, words: Language) -> list[str]:
    said = [words.say("adjustment.nothing_to_multiply")] * (
        account.facts.adjust == "multiplicative"
    )
    settings = account.method.settings if account.method else None
    if _is_at_gate_closure(account) and len(account.days) > 1:
        return [words.say("adjustment.each_day", watts=offset_w)]
    if settings:
        slots = settings.window_slots
        mean_w = change_wh * HOUR_SLOTS / slots
        if abs(mean_w - offset_w) <= 0.5 + HOUR_SLOTS / slots:  # the rounding of both energies
            said.append(words.say("adjustment.mean", length=slots * SLOT_S, watts=abs(offset_w)))
        elif account.settings and settings.cap_pct is not None:
            said.append(
                words.say("adjustment.mean", length=slots * SLOT_S, watts=round(abs(mean_w)))
            )
            said.append(words.say("adjustment.offset_capped", percent=settings.cap_pct))
        else:
            said.append(words.say("adjustment.untold"))
    way = "raised" if offset_w >= 0 else "lowered"
    return [*said, words.say(f"adjustment.{way}", watts=abs(offset_w))]

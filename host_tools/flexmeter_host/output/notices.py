"""What is said on each use of a method that is not all that its name suggests."""

from collections.abc import Iterable
from datetime import date

from flexmeter.baselines.p376 import FIXED, FIXED_WINDOW
from flexmeter.settings import P376, Settings
from flexmeter_host.calendars.days_off import what_was_added

# name: operator, day counts, and what of the operator's rule is left out
_DAY_COUNTS_ONLY = {
    "pjm": ("PJM", "high 4 of 5", "the adjustment, the low-day screen and the ranking by hours"),
    "caiso": ("CAISO", "10 of 10", "the adjustment, and the limit of 45 days"),
    "nyiso": ("NYISO", "high 5 of 10", "the skipped days, and the ranking by the event's hours"),
}


def day_count_notices(methods: Iterable[str]) -> list[str]:
    """One for each of the named methods that has only the day counts of an operator's rule."""
    named = {method.lower() for method in methods}
    return [
        f"{name} is only the day counts of {operator}'s rule ({counts}), and can pay far more than "
        f"that rule: it leaves out {lacks}. Check the tariff before you settle on it"
        for name, (operator, counts, lacks) in _DAY_COUNTS_ONLY.items()
        if name in named
    ]


def method_notices(settings: Settings, holidays: object) -> list[str]:
    """`holidays` is None where no country's public holidays were given."""
    notices = day_count_notices([settings.name])
    if holidays and (added := what_was_added(str(holidays), date.today().year)):
        notices.append(added)
    if settings.name != P376:
        return notices
    fixed = FIXED | FIXED_WINDOW if settings.at_gate_closure else FIXED
    if ignored := [key for key, value in settings.given.items() if fixed.get(key, value) != value]:
        flags = ", ".join("--" + key.replace("_", "-") for key in ignored)
        notices.append(f"{P376} is a whole rule, and ignores {flags}")
    if not settings.at_gate_closure:
        notices.append(f"{P376} with the {settings.adjust} adjustment is not BL01")
    elif settings.adjust != "none" and settings.preheat_slots > settings.buffer_slots:
        notices.append(
            f"{P376} fixes its adjustment's window, so pre-heating from over an hour before an "
            "event still raises the baseline, and is paid as a reduction"
        )
    if holidays is None:
        notices.append(f"{P376} takes bank holidays for working days, unless --holidays names them")
    return notices

"""How long the pump has been blocked and boosted, and how long it still may be.

The figures are among the record's `values`, so a restart forgets none of them.
"""

import json

from flexmeter.events import DECREASE
from flexmeter.units import DAY_S
from flexmeter_gateway.control.outcomes import CONFIRMED_S, DIRECTION
from flexmeter_gateway.store.events import OBSERVE, OPT_OUT
from flexmeter_gateway.timekeeper import MAX_STEP_S

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable

    from flexmeter_gateway.interfaces import Json
    from flexmeter_gateway.store.events import Booking

_MERGE_S = 3600  # where no limit keeps the list of blocks short, those of one hour are joined


def time_left(values: "Json", settings: "Json", direction: str, now_s: int) -> tuple[int, str]:
    """For a request that began now, and the limit that would end it."""
    if direction != DECREASE:
        return settings["max_boost_s"] - values["boosted_s"], "longest_boost"
    if len(values["blocks"]) >= (settings["max_blocks_per_day"] or 99):
        return 0, "daily_cap"
    today_s = settings["max_block_per_day_s"]
    for ended_s, length_s in values["blocks"]:
        today_s -= min(length_s, ended_s + DAY_S - now_s)
    block_s = settings["max_block_s"] - values["blocked_s"]
    return (today_s, "daily_cap") if today_s < block_s else (block_s, "longest_block")


def planned_time_left(
    values: "Json", settings: "Json", bookings: "Iterable[Booking]", now_s: int, start_s: int
) -> int:
    """For a block from `start_s`, if those that are booked before it are kept to the end."""
    values = json.loads(json.dumps(values))
    values["since"] = None
    for each in bookings:
        is_followed = each.direction == DECREASE and not each.flags & (OBSERVE | OPT_OUT)
        if is_followed and now_s < each.end and each.start < start_s:
            pass_time(values, settings, max(each.start, now_s))
            left_s = max(0, time_left(values, settings, DECREASE, each.start)[0])
            values["last"], values["since"] = DECREASE, each.start
            count_request(values, settings, min(each.end, each.start + left_s, start_s), 0)
    pass_time(values, settings, start_s)
    left_s = time_left(values, settings, DECREASE, start_s)[0]
    return left_s if left_s >= settings["min_rest_s"] else 0


def count_request(values: "Json", settings: "Json", ended_s: int, held_s: int) -> None:
    """Counts the request that ended then. It lasted at least `held_s`, whatever the clock says."""
    length_s = min(max(ended_s - values["since"], held_s), DAY_S)
    values["since"] = None
    values["ended"][values["last"]] = ended_s
    values[_total(values["last"])] += length_s
    if values["last"] == DECREASE:
        blocks = values["blocks"]
        is_same_hour = blocks and ended_s // _MERGE_S == blocks[-1][0] // _MERGE_S
        if is_same_hour and not settings["max_blocks_per_day"]:
            length_s += blocks.pop()[1]
        blocks.append([ended_s, length_s])


def shift_times(values: "Json", step_s: int) -> None:
    """Moves them with a step of the clock, so that each stays as long ago as it was."""
    for block in values["blocks"]:
        block[0] += step_s
    for direction in values["ended"]:
        values["ended"][direction] += step_s
    # Uptime stands still while Linux sleeps. The request then held, so such a leap counts.
    may_have_slept = step_s > MAX_STEP_S
    if values["since"] is not None and not may_have_slept:
        values["since"] += step_s


def least_held_s(values: "Json") -> int:
    """Of a request that a restart has cut short. The clock may since have gone back."""
    if values["since"] is None or not values["outcomes"]:
        return 0
    row = values["outcomes"][-1]
    is_its_event = row[DIRECTION] == values["last"]
    return max(0, row[CONFIRMED_S] - values[_total(values["last"])]) if is_its_event else 0


def pass_time(values: "Json", settings: "Json", now_s: int) -> None:
    """Forgets what no longer counts. A time in the future was taken from a clock that was ahead."""
    if values["day"] != now_s // DAY_S:
        values["day"], values["writes"] = now_s // DAY_S, 0
    blocks = values["blocks"]
    while blocks and blocks[0][0] <= now_s - DAY_S:
        blocks.pop(0)
    for block in blocks:
        block[0] = min(block[0], now_s)
    for direction, ended_s in values["ended"].items():
        if ended_s > now_s:
            values["ended"][direction] = now_s
        elif values["since"] is None and now_s - ended_s >= settings["recovery_s"]:
            values[_total(direction)] = 0


def _total(direction: str) -> str:
    return "blocked_s" if direction == DECREASE else "boosted_s"

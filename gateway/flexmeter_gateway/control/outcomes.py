"""What became of each of the last events, as rows among the record's `values`."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from flexmeter.events import Event
    from flexmeter_gateway.interfaces import Json

# The places in a row. Only contacts add the last.
EVENT, DIRECTION, CONFIRMED_S, REASON, GIVEN_UP, FOLLOWED = 0, 1, 2, 3, 4, 5
_MAX_ROWS = 24
# Once one of these has ended a request, the event is not taken up again.
_FINAL = (
    "longest_block",
    "longest_boost",
    "daily_cap",
    "indoor_floor",
    "indoor_ceiling",
    "write_budget",
    "overridden",
    "not_confirmed",
    "refused",
)


def find_outcome(values: "Json", event_id: str) -> "Any":
    for row in values["outcomes"]:
        if row[EVENT] == event_id:
            return row
    return None


def add_outcome(values: "Json", event_id: str, is_late: bool) -> "list[Any]":
    row = [event_id, None, 0, "late" if is_late else None, False]
    values["outcomes"] = values["outcomes"][1 - _MAX_ROWS :] + [row]
    return row


def note_reason(row: "list[Any]", reason: str | None) -> bool:
    """Says whether that changed the row, which may be empty."""
    if not (reason and row) or row[GIVEN_UP] or row[REASON] == reason:
        return False
    if row[REASON] and reason == "too_short":
        return False  # what used up the time says more
    row[REASON] = reason
    row[GIVEN_UP] = row[DIRECTION] is not None and reason in _FINAL
    return True


def reported_outcome(values: "Json", event: "Event", unseen_reason: str) -> "Json":
    row: Any = find_outcome(values, event.id) or (event.id, None, 0, unseen_reason)
    confirmed_s = min(row[CONFIRMED_S], event.end - event.start)
    reason = row[REASON] or (None if confirmed_s else "not_confirmed")
    return {"asked": row[DIRECTION], "confirmed_s": confirmed_s, "reason": reason}

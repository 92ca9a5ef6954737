"""Control's part of the health message. docs/control.md lists the keys."""

from flexmeter_gateway.control import CONFIRMED, NORMAL
from flexmeter_gateway.control.states import RESTORING, UNSURE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flexmeter_gateway.control.actuator import Actuator
    from flexmeter_gateway.interfaces import Json


def summarise(
    state: str, values: "Json", actuator: "Actuator", is_enabled: bool, error: str | None
) -> "Json":
    health: Json = {"enabled": is_enabled, "state": state}
    if state == CONFIRMED:
        health["state"] = values["asked"]
    elif state == UNSURE:
        health["state"] = RESTORING
    elif state == NORMAL and not is_enabled:
        health["state"] = None
    elif state == RESTORING:
        error = actuator and actuator.error or error
    if error:
        health["error"] = error
    if is_enabled and actuator.gave_way:
        health["gave_way"] = actuator.gave_way
    # With these, the aggregator can have a setpoint put back if this gateway never returns.
    for key in ("saved", "put_back"):
        for address, earlier, ours in values[key]:
            health["profile"] = values["profile"]
            health.setdefault(key, []).append(
                {"address": address, "earlier": earlier, "ours": ours}
            )
    return health

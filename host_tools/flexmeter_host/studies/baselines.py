"""The baseline of the sum of all homes, by any method."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from threadpoolctl import threadpool_limits

from flexmeter.settings import Settings
from flexmeter_host.engine.methods import REFERENCE, checked_settings
from flexmeter_host.errors import InputError
from flexmeter_host.parallel import Progress
from flexmeter_host.studies.fleet import Fleet
from flexmeter_host.studies.outcome import FleetResult
from flexmeter_host.studies.summed import summed_outcomes

if TYPE_CHECKING:
    from flexmeter_host.studies.elastic_net import ElasticNet

ELASTIC_NET = "elastic-net"
FLEET_METHODS = (ELASTIC_NET, "control-mean", "control-matching")


@dataclass(frozen=True, eq=False)
class FleetBaseline:
    fleet: Fleet
    settings: Settings
    outcomes: list[FleetResult]
    """One for each of the fleet's events."""
    model: "ElasticNet | None" = None


def fleet_baseline(
    fleet: Fleet,
    settings: Settings | str = REFERENCE,
    *,
    seed: int = 0,
    progress: Progress | None = None,
) -> FleetBaseline:
    """`settings` may be just a method's name: a gateway's, or one of `FLEET_METHODS`."""
    settings = Settings({"method": settings}) if isinstance(settings, str) else settings
    check_method(settings)
    fleet.require_participants()
    model, outcomes = None, []
    if settings.name == ELASTIC_NET:
        from flexmeter_host.studies.elastic_net import ElasticNet

        model = ElasticNet(fleet, settings, seed)
        found = model.outcomes()
    elif settings.name in FLEET_METHODS:
        from flexmeter_host.studies.control_group import ControlGroup

        found = ControlGroup(fleet, settings.name.partition("-")[2], settings, seed).outcomes()
    else:
        found = summed_outcomes(fleet, settings)
    with threadpool_limits(1):  # the matrices are small
        for outcome in found:
            outcomes.append(outcome)
            if progress:
                progress(1)
    return FleetBaseline(fleet, settings, outcomes, model)


def fleet_settings(given: dict[str, object]) -> Settings:
    """As `checked_settings`, which does not know `FLEET_METHODS`."""
    if str(given["method"]).lower() in FLEET_METHODS:
        rules = checked_settings(given | {"method": REFERENCE})
        return check_method(Settings(rules.given | {"method": given["method"]}))
    try:
        return checked_settings(given)
    except InputError as error:
        if not str(error).startswith("--method: must be one of"):
            raise
        raise InputError(f"{error}; or for a fleet, {', '.join(FLEET_METHODS)}") from None


def check_method(settings: Settings) -> Settings:
    if settings.name in FLEET_METHODS and settings.adjust != "none":
        raise InputError(f"--adjust: {settings.name} takes no adjustment; leave it out")
    return settings

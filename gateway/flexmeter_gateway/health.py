"""The health message. It is built from named facts only, so no secret can reach it."""

from flexmeter import __version__
from flexmeter.units import DAY_S, DAY_SLOTS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flexmeter.checks import Json
    from flexmeter_gateway.loop import Gateway


def health_message(gateway: "Gateway") -> "Json":
    config, sampler = gateway.config, gateway.sampler
    day_ago_s = gateway.stored_until_s() - DAY_S
    return {
        "home": config["home"],
        "online": gateway.uplink.online,
        "version": __version__,
        "platform": gateway.port.platform,
        "uptime_s": gateway.uptime_s(),
        "time": sampler.timekeeper.now_s(),
        "clock": sampler.timekeeper.state,
        "devices": gateway.device_health(),
        "coverage_pct": gateway.intervals.coverage_pct(config["channel"], day_ago_s, DAY_SLOTS),
        "temperature_stale": bool(sampler.recorder and sampler.recorder.temperature_is_stale()),
        "outbox_bytes": gateway.outbox.size_bytes(),
        "open_events": gateway.book.count,
        "free_bytes": gateway.disk.free_bytes(),
        "dropped": gateway.uplink.dropped,
        "faults": gateway.faults,
        "corrupt_records": gateway.disk.corrupt_records,
        "control": gateway.control.health(),
        "share_intervals": config["share_intervals"],
        "control_group": config["control_group"],
    }

"""A gateway's health message, for people."""

from datetime import UTC, datetime

from flexmeter_gateway.doctor.findings import printable
from flexmeter_gateway.interfaces import Json


def health_lines(health: Json) -> list[str]:
    """Besides the message's keys, `health` may have `broker_error` and `bundle`."""
    program = f"{health['version']} on {health['platform']}, up {_duration(health['uptime_s'])}"
    offline = f"not connected ({health.get('broker_error') or 'no reason given'})"
    rows = [
        ("home", health["home"]),
        ("gateway", program + (f", {health['bundle']}" if health.get("bundle") else "")),
        ("clock", health["clock"] + (f", {stamp(health['time'])}" if health["time"] else "")),
        ("broker", "connected" if health["online"] else offline),
        *(("device", f"{name}: {_device(d)}") for name, d in sorted(health["devices"].items())),
        ("control", _control(health)),
        *_stored(health),
        *(("problem", text) for text in _problems(health)),
    ]
    return [printable(f"{name:<10}{text}") for name, text in rows]


def stamp(time_s: int) -> str:
    return f"{datetime.fromtimestamp(time_s, UTC):%Y-%m-%dT%H:%M:%SZ}"


def _stored(health: Json) -> list[tuple[str, str]]:
    if health["outbox_bytes"] is None or (health["time"] and health["coverage_pct"] is None):
        return [("storage", f"CANNOT BE READ ({health['faults']['last']})")]
    return [
        ("coverage", _coverage(health["coverage_pct"])),
        ("events", f"{health['open_events']} open, {health['outbox_bytes']} bytes to deliver"),
        ("storage", f"{health['free_bytes'] // 1024} KiB free"),
    ]


def _duration(seconds: int) -> str:
    for unit, size_s in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size_s:
            return f"{seconds // size_s} {unit}"
    return f"{seconds} s"


def _device(device: Json) -> str:
    parts = ["ok" if device["ok"] else "NOT OK"]
    age_s = device.get("age_s")
    parts.append("never read" if age_s is None else f"read {_duration(age_s)} ago")
    if device.get("error"):
        parts.append(f"{device.get('errors', 0)} errors, the last {device['error']}")
    if device.get("counter_mismatch"):
        parts.append("its power and its counter disagree")
    return ", ".join(parts)


def _control(health: Json) -> str:
    control = health["control"]
    text = str(control["state"]) if control["enabled"] else "off"
    if "fail_safe" in control:
        text += ", fails safe" if control["fail_safe"] else ", does not fail safe"
    if control.get("followed") is not None:
        text += f", the power last {'followed' if control['followed'] else 'DID NOT FOLLOW'}"
    if control.get("gave_way"):
        text += ", giving way to an" + str(control["gave_way"]).replace("_", " ")
    text += f", last error: {control['error']}" if control.get("error") else ""
    for each in control.get("saved", ()):
        text += f", register {each['address']} changed from {each['earlier']} to {each['ours']}"
    return text + (" (control group)" if health["control_group"] else "")


def _problems(health: Json) -> list[str]:
    problems = []
    if health["temperature_stale"]:
        problems.append("no outdoor temperature for 6 hours")
    if health["corrupt_records"]:
        problems.append(f"{health['corrupt_records']} stored records are corrupt")
    for key, what in (("faults", "errors survived"), ("dropped", "messages dropped")):
        if count := sum(number for name, number in health[key].items() if name != "last"):
            problems.append(f"{count} {what}, the last: {health[key]['last']}")
    return problems


def _coverage(pct: int | None) -> str:
    return "unknown without a trusted clock" if pct is None else f"{pct}% of the last 24 hours"

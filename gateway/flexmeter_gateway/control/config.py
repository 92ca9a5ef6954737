"""Checks the configuration's `control`. Nothing imports this after start-up."""

from flexmeter.checks import Invalid, check

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flexmeter.checks import Fields, Json

_CONTROL: "Fields" = {
    "enabled": (bool, None),
    "max_block_s": (int, 7200, 900, 21600),
    "max_block_per_day_s": (int, 21600, 900, 86400),
    "max_blocks_per_day": (int, None, 1, 24),
    "max_boost_s": (int, 14400, 900, 43200),
    "recovery_s": (int, 3600, 900, 86400),
    "min_run_s": (int, 600, 0, 3600),
    "min_rest_s": (int, 600, 0, 3600),
    "indoor_floor_cc": (int, 1800, 500, 2500),
    "indoor_ceiling_cc": (int, 2600, 1800, 3500),
    "max_writes_per_day": (int, 48, 2, 500),
    "running_above_w": (int, 300, 20, 10000),
    "limit_w": (int, 0, 0, 30000),
    "surplus_w": (int, 3000, 100, 30000),
    "offset_cc": (int, 200, 50, 500),
}


def usual_settings() -> "Json":
    return check({"enabled": True}, _CONTROL)


def check_control(config: "Json") -> None:
    """Fills in `control` in place, or makes it `None` if it is off. Follows `check_devices`."""
    if config.get("control") is None:
        config["control"] = None
        return
    control = check(config["control"], _CONTROL, "control")
    if control["enabled"] is None:
        raise Invalid("control.enabled: is missing; set it to true or false")
    config["control"] = control if control["enabled"] else None
    if not control["enabled"]:
        return
    profiles = {device["role"]: device["profile"] for device in config["devices"]}
    registers, poll_s = profiles.get("heat_pump", {}).get("control"), config.get("poll_s") or 0
    if "contacts" in profiles:
        from flexmeter_gateway.devices.contacts_config import check_limits

        check_limits(control, poll_s)
    elif not registers:
        raise Invalid(
            "control.enabled: needs a heat_pump device whose profile has control, or contacts"
        )
    elif 0 < registers["refresh_s"] < poll_s:
        raise Invalid(
            "poll_s: must be at most %d, or this pump's requests lapse" % registers["refresh_s"]
        )
    for longest, shortest in (
        ("max_block_s", "min_rest_s"),
        ("max_block_per_day_s", "min_rest_s"),
        ("max_boost_s", "min_run_s"),
    ):
        if control[longest] < control[shortest]:
            raise Invalid("control.%s: must be at least %s" % (longest, shortest))

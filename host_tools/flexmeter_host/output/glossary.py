"""The codes of gateways, of the server and of statements, as an operator reads them."""

PUMP_REASONS = {
    "disabled": "Control is switched off at this gateway",
    "control_group": "The gateway is set up as a control, and only measures",
    "observed": "The home was only to measure this event",
    "opted_out": "The household opted out",
    "not_supported": "The pump takes no request in this direction",
    "not_running": "The gateway was off, or had no trusted clock",
    "late": "The gateway was not following the event from its start",
    "min_run": "It waited until the compressor had run for its shortest time",
    "min_rest": "It waited until the compressor had rested for its shortest time",
    "too_short": "Too little of the event was left",
    "longest_block": "The longest block that the home allows was reached",
    "daily_cap": "The home's limit for one day was reached",
    "longest_boost": "The longest boost that the home allows was reached",
    "indoor_floor": "The home had become too cold",
    "indoor_ceiling": "The home had become too warm",
    "no_indoor_temperature": "The indoor temperature could not be read",
    "write_budget": "The pump's allowance of writes was used up",
    "withdrawn": "The event was cancelled or shortened",
    "clock_untrusted": "The gateway could not trust its clock",
    "restart": "The gateway restarted",
    "stopped": "The gateway was stopped",
    "storage_failed": "The gateway's storage failed",
    "fault": "The gateway had an error",
    "unreachable": "The pump did not answer",
    "restoring": "The pump was not yet back to normal after an earlier request",
    "no_read_back": "The pump's state could not be read, so nothing was asked of it",
    "refused": "The pump refused the request",
    "not_confirmed": "The pump ignored the request three times",
    "not_shown": "The pump took the request, but its state did not show it",
    "lapsed": "The pump dropped the request, which was made again",
    "overridden": "Someone or another controller changed the setting, and the gateway gave way",
    "other_controller": "Another controller had set the pump, and the gateway gave way",
    "other_device": "Another device answered at the pump's address",
    "dropped": "The contact opened too soon, and had to rest",
    "contact_rest": "The contact had to rest for 10 minutes",
    "not_followed": "The contact was closed, but the pump's power did not follow",
}
"""Why a pump was not asked, or not throughout: a report's `control.reason`."""

_UPDATE = "Have a technician update the gateway, and replace it if this goes on."
SET_ASIDE = {
    "malformed": ("Unreadable", _UPDATE),
    "oversized": ("Too large", _UPDATE),
    "wrong_home": ("About another home", "Have a technician correct the gateway's home id."),
    "inconsistent": ("Its figures disagree", _UPDATE),
    "unknown_home": ("Unknown home", "Add the home, or have its gateway's id corrected."),
    "beyond_rating": ("Beyond the home's rating", "Check its meter, or give it a higher rating."),
    "not_in_event": ("Not in that event", "Nothing is lost, unless the database was restored."),
    "wrong_event": ("Does not fit its event", "If its report is missing, ask the event again."),
    "too_early": ("Before the event's end", "Check both clocks, then ask the event again."),
    "wrong_time": ("From the future or long ago", "Check the gateway's clock."),
    "conflict": (
        "A repeat that differs",
        "The first stands. See whether two gateways share an id.",
    ),
    "internal_error": (
        "A fault of the server",
        "The gateway sends it again. See the server's log.",
    ),
}
"""Why a message was set aside, and what to do about it."""

MARKS = {
    "control": "In the control group",
    "not_received": "Unconfirmed",
    "missing": "Without a report",
    "no_delivery": "Did not deliver",
    "not_enough_days": "With too few past days",
    "no_temperature": "Without a temperature",
    "implausible_factor": "With an implausible adjustment",
    "implausible_baseline": "With an implausible baseline",
    "rebound_unknown": "With an unknown rebound",
    "preheat_unknown": "With an unknown pre-heat",
    "direction_not_paid": "In a direction that is not paid",
    "no_price": "Without a price",
    "no_cost": "With no saving to share",
    "beyond_rating": "Beyond its rating",
    "exports": "With a pump that gives power back",
    "impossible_rebound": "With an impossible rebound",
    "impossible_preheat": "With an impossible pre-heat",
    "above_seen_use": "Far above its known use",
    "unobserved": "Read for too little of the event",
    "no_days": "With no day behind its baseline",
    "unknown_method": "With an unknown method",
    "other_rule": "Not by the programme's rule",
    "heard_late": "Told after the start",
    "wrong_clock": "With a wrong clock",
    "unseen_hours": "In hours that events have hidden",
    "steered": "Its gateway acted all the same",
    "conflict": "Sent twice, differently",
    "temperature_stale": "With an old temperature",
    "counter_mismatch": "Power and counter disagree",
    "imported": "Its baseline may rest on imported history",
    "events_damaged": "Its record of events is damaged",
    "split_reading": "The event starts or ends inside a reading",
    "meter_file": "From a meter file",
}
"""The reasons and flags of a statement's lines, where the code itself is no plain phrase."""

UNASKED = {
    "steered": "Its gateway heard too late that it was not to act, and steered the heat pump.",
    "maybe_steered": "Its gateway had the event, and had not confirmed by the start that it is "
    "off, so it may have steered the heat pump.",
}
"""What a gateway did in an event in which its home was no longer to act."""

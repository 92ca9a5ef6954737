"""Why a grid event is not taken."""

# A VTN is told only these sentences, since a refusal's detail can name a home.
REASONS = {
    "invalid": "The event cannot be read.",
    "too_large": "The event has too many intervals, or lies too far ahead.",
    "test": "A test event switches no heating.",
    "other_program": "The event is of a market context that is not followed.",
    "unknown_signal": "No rule maps this signal or its value.",
    "unknown_unit": "The signal is not in the unit of its rule.",
    "unknown_target": "The event's targets name no single group of homes.",
    "off_quarter": "A request must start and end on quarters of an hour.",
    "unending": "A request must have an end.",
    "too_long": "A request may last at most 24 hours.",
    "too_late": "No whole quarter of an hour was left when the event came.",
    "overlap": "The homes have another request at that time.",
    "no_homes": "No home would get the request.",
    "out_of_reach": "The target is beyond what the homes can deliver.",
    "no_forecast": "It is not known whether the homes can deliver the target.",
    "called_off": "The aggregator's operator has cancelled it.",
}


class Refusal(Exception):
    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(reason, detail)
        self.reason = reason
        """A key of REASONS."""
        self.detail = detail
        """For the aggregator's operator."""

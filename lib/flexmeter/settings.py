"""What a programme can set about its baseline."""

from flexmeter.checks import Invalid, check

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flexmeter.checks import Fields, Json

ADJUSTMENTS = ("none", "multiplicative", "additive", "isone")

FIELDS: "Fields" = {
    "method": (str, "mid4of6", 1, 20),
    "adjust": (ADJUSTMENTS, None),
    "lookback_days": (int, 120, 1, 170),
    "min_day_slots": (int, 92, 48, 96),
    "rest_x": (int, None, 1, 60),
    "rest_y": (int, None, 1, 60),
    "ema_days": (int, 5, 1, 60),
    "ema_weight_pct": (int, 10, 1, 100),
    "regression_days": (int, 60, 8, 170),
    "window_slots": (int, None, 1, 48),
    "buffer_slots": (int, None, 0, 48),
    "threshold_pct": (int, 5, 0, 100),
    "cap_pct": (int, None, 0, 1000),
    "rebound_start_slots": (int, None, 0, 16),
    "rebound_max_slots": (int, 16, 1, 48),
    "rank_by": (("day", "event"), "day"),
    "skip_day_before": (bool, False),
    "low_day_pct": (int, 0, 0, 99),
    "min_days": (int, None, 1, 60),
    "preheat_slots": (int, 0, 0, 48),
    "unseen_days": (int, None, 0, 170),
}

P376 = "p376"
UNSEEN_DAYS = 14

# name: method, rest-day X and Y, adjustment
PRESETS = {
    "pjm": ("high4of5", 2, 3, "none"),
    "nyiso": ("high5of10", 2, 3, "none"),
    "caiso": ("high10of10", 4, 4, "none"),
    "isone": ("ema", None, None, "none"),
    "ceps": ("mid4of6", 2, 4, "multiplicative"),
}


class Settings:
    """Checked settings, with a preset spelled out. `given` rebuilds an equal object."""

    def __init__(self, given: "Json | None" = None, path: str = "") -> None:
        values = check(given or {}, FIELDS, path)
        self.given = {k: v for k, v in values.items() if v != FIELDS[k][1]}
        self.name: str = values["method"].lower()
        if self.name == P376:
            from flexmeter.baselines.p376 import impose_rule

            impose_rule(values)
        method, rest_x, rest_y, adjust = PRESETS.get(self.name, (self.name, None, None, "none"))
        if (values["rest_x"] is None) != (values["rest_y"] is None):
            raise Invalid("%srest_x: set it together with rest_y" % (path and path + "."))
        self.method: str = method
        self.rest_x: int | None = values["rest_x"] or rest_x
        self.rest_y: int | None = values["rest_y"] or rest_y
        self.lookback_days: int = values["lookback_days"]
        self.min_day_slots: int = values["min_day_slots"]
        self.ema_days: int = values["ema_days"]
        self.ema_weight_pct: int = values["ema_weight_pct"]
        self.regression_days: int = values["regression_days"]
        self.rank_by: str = values["rank_by"]
        self.skip_day_before: bool = values["skip_day_before"]
        self.low_day_pct: int = values["low_day_pct"]
        self.min_days: int | None = values["min_days"]

        self.adjust: str = values["adjust"] or adjust
        window, buffer = (8, 0) if self.adjust == "isone" else (2, 1)
        self.window_slots: int = values["window_slots"] or window
        self.buffer_slots: int = (
            buffer if values["buffer_slots"] is None else values["buffer_slots"]
        )
        self.threshold_pct: int = values["threshold_pct"]
        self.cap_pct: int | None = values["cap_pct"]
        # Whether the window is BL01's, which ends an hour before the day's first event.
        self.at_gate_closure = method == P376 and self.adjust in ("additive", "none")

        start_slots = values["rebound_start_slots"]
        self.rebound_start_slots: int = 3 if start_slots is None else start_slots
        self.rebound_max_slots: int = values["rebound_max_slots"]
        self.preheat_slots: int = values["preheat_slots"]
        # An operator's complete rule says itself how old its days may be.
        usual_days, days = 0 if method == P376 else UNSEEN_DAYS, values["unseen_days"]
        self.unseen_days: int = usual_days if days is None else days

    def beside(self, method: str) -> "Settings":
        """Settings for a method that is reported for comparison: unadjusted, unless a preset."""
        shared = {k: v for k, v in self.given.items() if k not in ("adjust", "rest_x", "rest_y")}
        shared["method"] = method
        return Settings(shared)

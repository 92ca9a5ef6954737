"""Keeps glitches out of energy counters, and checks integrated power against them."""

_MAX_POWER_W = 200000
_SMALL_STEP_BACK_WH = 100
_DOUBTS_BEFORE_RESET = 3
_RESETS_BEFORE_MISMATCH = 3
_MIN_WINDOW_MS = 3600000
_MIN_WINDOW_WH = 2000
_TOLERANCE_PCT = 10
_COUNTER_LAG_S = 120


class Counter:
    """Withholds a reading that steps back or leaps, until that has lasted and so is a reset."""

    def __init__(self, step_wh: int) -> None:
        self._slack_wh = max(2 * step_wh, _SMALL_STEP_BACK_WH)
        self._last_wh: int | None = None
        self._last_ms = 0
        self._doubts = 0
        self.was_reset = False

    def accept(self, value_wh: int, uptime_ms: int) -> bool:
        self.was_reset = False
        if self._last_wh is not None:
            rise_wh = value_wh - self._last_wh
            if -self._slack_wh <= rise_wh < 0:
                return False
            most_wh = (uptime_ms - self._last_ms) // 1000 * (_MAX_POWER_W // 3600) + self._slack_wh
            if not 0 <= rise_wh <= most_wh:
                self._doubts += 1
                if self._doubts < _DOUBTS_BEFORE_RESET:
                    return False
                self.was_reset = True
        self._last_wh, self._last_ms, self._doubts = value_wh, uptime_ms, 0
        return True


class CounterCheck:
    """Compares the two over windows that are long enough to tell. `mismatch` is the last verdict.

    With an export counter it compares net energy, since some meters count each phase apart.
    """

    def __init__(self, step_wh: int, poll_ms: int) -> None:
        self.mismatch = False
        self._step_wh = step_wh
        self._max_gap_ms = max(3 * poll_ms, 120000)
        # A slow poll misses whole cycles of a compressor, which only evens out over many polls.
        self._min_window_ms = max(_MIN_WINDOW_MS, 60 * poll_ms)
        self._counters = (("import_wh", Counter(step_wh)), ("export_wh", Counter(step_wh)))
        self._resets = 0
        self._power_w: int | None = None
        self._power_ms = 0
        self._import_wh: int | None = None  # at the window's start; `None` while there is no window
        self._begin(None, None, 0)

    def add(self, readings: dict[str, int], uptime_ms: int) -> None:
        """Takes a poll's readings, and removes from them the counters that it doubts."""
        if "power_w" in readings:
            self._integrate(readings["power_w"], uptime_ms)
        for name, counter in self._counters:
            if name not in readings:
                continue
            if not counter.accept(readings[name], uptime_ms):
                del readings[name]
            elif counter.was_reset:
                self._import_wh = None
                # A wrong word order or scale makes a counter leap again and again.
                self._resets += name == "import_wh"
                self.mismatch = self.mismatch or self._resets >= _RESETS_BEFORE_MISMATCH
        if "import_wh" in readings and "power_w" in readings:
            self._compare(readings["import_wh"], readings.get("export_wh"), uptime_ms)

    def _begin(self, import_wh: int | None, export_wh: int | None, uptime_ms: int) -> None:
        self._import_wh, self._export_wh, self._begun_ms = import_wh, export_wh, uptime_ms
        self._drawn_ws = self._fed_ws = self._unsure_ws = self._peak_w = 0

    def _integrate(self, power_w: int, uptime_ms: int) -> None:
        last_w, gap_ms = self._power_w, uptime_ms - self._power_ms
        self._power_w, self._power_ms = power_w, uptime_ms
        if last_w is None or gap_ms > self._max_gap_ms:
            self._import_wh = None
        elif self._import_wh is not None:
            self._drawn_ws += (max(last_w, 0) + max(power_w, 0)) * gap_ms // 2000
            self._fed_ws += (max(-last_w, 0) + max(-power_w, 0)) * gap_ms // 2000
            # The power may have changed at any moment between the two polls.
            self._unsure_ws += abs(power_w - last_w) * gap_ms // 2000
            self._peak_w = max(self._peak_w, abs(power_w))

    def _compare(self, import_wh: int, export_wh: int | None, uptime_ms: int) -> None:
        if self._import_wh is None:
            self._begin(import_wh, export_wh, uptime_ms)
            return
        counted_wh = import_wh - self._import_wh
        integrated_wh = moved_wh = self._drawn_ws // 3600
        if export_wh is not None and self._export_wh is not None:
            counted_wh -= export_wh - self._export_wh
            integrated_wh -= self._fed_ws // 3600
            moved_wh += self._fed_ws // 3600
        elif export_wh is not None or self._export_wh is not None:
            self._begin(import_wh, export_wh, uptime_ms)
            return
        moved_wh = max(moved_wh, abs(counted_wh))
        if uptime_ms - self._begun_ms < self._min_window_ms:
            return
        if moved_wh < max(_MIN_WINDOW_WH, 20 * self._step_wh):
            return
        allowed_wh = moved_wh * _TOLERANCE_PCT // 100 + 2 * self._step_wh
        allowed_wh += (self._unsure_ws + self._peak_w * _COUNTER_LAG_S) // 3600
        self.mismatch = abs(counted_wh - integrated_wh) > allowed_wh
        self._resets = 0
        self._begin(import_wh, export_wh, uptime_ms)

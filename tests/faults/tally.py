"""What a scenario tried, what was lost within the promise, and where the promise broke."""

_MOST_SHOWN = 20


class Tally:
    def __init__(self, seed, full):
        self.seed, self.full = seed, full
        self.lines = []
        self.breaches = 0
        self.case = ""  # goes in front of each breach

    def tried(self, text):
        self.lines.append(("tried", text))

    def lost(self, text):
        self.lines.append(("lost", text))

    def measured(self, text):
        self.lines.append(("measured", text))

    def require(self, holds, otherwise):
        if not holds:
            self.breaches += 1
            if self.breaches <= _MOST_SHOWN:
                self.lines.append(("BROKEN", (self.case and self.case + ": ") + otherwise))
        return holds

    def pause(self, longest_ms, poll_s):
        self.measured(
            "longest time between polls %.1f s, at one every %d s" % (longest_ms / 1000, poll_s)
        )
        self.require(longest_ms <= 2000 * poll_s, "polling paused for over two periods")

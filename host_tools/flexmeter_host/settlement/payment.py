"""The step from a result's energy to its money, from the lines of closed periods.

It is shown to households, so it names no tariff and gives no figure that rests on other homes.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from itertools import groupby

from flexmeter.events import DECREASE
from flexmeter.units import HOUR_SLOTS, SLOT_S
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.protocol import Report
from flexmeter_host.aggregator.results import outcomes
from flexmeter_host.output.document import Rows, Section
from flexmeter_host.output.language import Language
from flexmeter_host.settlement import closed, dues, money
from flexmeter_host.settlement.lines import measured
from flexmeter_host.settlement.prices import Prices
from flexmeter_host.settlement.records import Line
from flexmeter_host.settlement.tariffs import Hourly, Rebate, Tariff
from flexmeter_host.settlement.terms import Terms

_PRICED = ("paid", "charged", "netted", "nothing_due")
_EXTRA_DECIMALS = 2  # of the parts of a sum that is rounded once


def sections(db: Database, event: str, home: str, words: Language) -> list[Section]:
    """The event's line, and then each correction of it."""
    settled = closed.lines_of_home(db, home, [event])
    results = outcomes.find(db, event=event, home=home, with_cancelled=True).items
    if not settled:
        if any(now.role == "resting" or now.off == "withdrawn" for now in results):
            return []  # there is no amount to wait for
        return [Section("payment", words.say("payment.title"), [words.say("payment.unsettled")])]
    reports = {each.seq: each.report for each in outcomes.history(db, event, home)}
    blocks: list[str | Rows] = []
    for period, line in settled:
        key = "payment.correction" if line.corrects else "payment.statement"
        blocks.append(words.say(key, first=period.first_day, last=period.last_day))
        terms = closed.terms(db, line.corrects or period.id)
        blocks += _Sum(line, reports.get(line.report or 0), terms, words).blocks()
    if any(now.hold == "refused" for now in results):
        blocks.append(words.say("payment.refused"))
    if dues.of_home(db, home, [event])[event].has_changed:
        blocks.append(words.say("payment.changed_since"))
    return [Section("payment", words.say("payment.title"), blocks)]


def _waiver(line: Line, tariff: Tariff) -> str:
    if not tariff.net_over_period:
        return "waived"
    return "carried" if line.waived > 0 else "made_good"


@dataclass(frozen=True)
class _Sum:
    line: Line
    report: Report | None
    terms: Terms
    """Those of the period that the event belongs to."""
    words: Language

    def blocks(self) -> Iterator[str | Rows]:
        line, tariff, say = self.line, self.terms.tariff, self.words.say
        rows: list[tuple[str, Decimal]] = []
        if line.reason != "paid":
            yield self.words.named("reason", line.reason)
        if line.reason in _PRICED:
            yield say(f"payment.{tariff.kind}")
            if isinstance(tariff, Hourly) and self.report and self.terms.prices:
                yield from self._by_price(tariff, self.report, self.terms.prices)
            rows.append((self._credit(tariff), line.credit))
        others = {
            "penalty_preheat" if line.preheat_wh else "penalty": -line.penalty,
            _waiver(line, tariff): line.waived,
            "before": -line.settled_before,
        }
        rows += [(say(f"payment.{name}"), amount) for name, amount in others.items() if amount]
        rows.append((say("columns.amount"), line.amount))
        cells = [[text, self.words.money(amount, tariff.currency)] for text, amount in rows]
        header = say("columns.item"), say("columns.amount")
        yield Rows(header, cells, "lr", frozenset({len(rows) - 1}))

    def _credit(self, tariff: Tariff) -> str:
        line, words = self.line, self.words
        if isinstance(tariff, Rebate):
            is_less = line.direction == DECREASE
            rate = tariff.rate_per_kwh if is_less else tariff.increase_rate_per_kwh
            per_kwh = words.money(rate or Decimal(), tariff.currency)
            return words.say("payment.at_rate", energy=line.delivered_wh, rate=per_kwh)
        if isinstance(tariff, Hourly):
            return words.say("payment.at_prices")
        return words.say("payment.share", energy=line.delivered_wh)

    def _by_price(self, tariff: Hourly, report: Report, prices: Prices) -> Iterator[str | Rows]:
        home, line, say = measured(report), self.line, self.words.say
        yield say("payment.during")
        yield self._priced(line.start_s, home.reduction_w, prices)
        first = report.rebound.first
        around = {
            "ahead": (line.start_s - len(home.preheat_w) * SLOT_S, home.preheat_w),
            "after": (line.end_s + first * SLOT_S, home.rebound_w[first : tariff.rebound_slots]),
        }
        charge = "taken_off" if tariff.rebound_factor == 1 else "multiplied"
        for name, (start_s, over_w) in around.items():
            if over_w and tariff.rebound_factor:
                how = say(f"payment.{charge}", factor=tariff.rebound_factor)
                yield f"{say(f'payment.{name}')} {how}"
                yield self._priced(start_s, over_w, prices)

    def _priced(self, start_s: int, power_w: Sequence[int], prices: Prices) -> Rows:
        """One row for each run of slots with one price, and their sum."""
        words, tariff = self.words, self.terms.tariff

        def amount(exact: Fraction) -> str:
            return words.number(money.rounded(exact, tariff.decimals + _EXTRA_DECIMALS))

        slots = [(start_s + index * SLOT_S, watts) for index, watts in enumerate(power_w)]
        rows, total = [], Fraction()
        for price, same in groupby(slots, lambda slot: prices.per_kwh[slot[0]]):
            run = list(same)
            energy_wh = Fraction(sum(watts for _, watts in run), HOUR_SLOTS)
            value = energy_wh / 1000 * Fraction(price)
            total += value
            hours = words.say("formats.between", start=run[0][0], end=run[-1][0] + SLOT_S)
            per_kwh = words.number(price.normalize())
            rows.append([hours, words.kwh(float(energy_wh)), per_kwh, amount(value)])
        rows.append(
            [words.say("payment.sum"), words.kwh(sum(power_w) / HOUR_SLOTS), "", amount(total)]
        )
        header = [words.say(f"columns.{name}") for name in ("time", "energy", "price")]
        return Rows([*header, tariff.currency], rows, "lrrr", frozenset({len(rows) - 1}))

"""Adds lines up by event, by home and in all. Nothing is rounded here, so the sums agree."""

from collections import Counter
from dataclasses import dataclass, replace
from decimal import Decimal

from flexmeter_host.aggregator.programme.lookup import some
from flexmeter_host.aggregator.results import preheating
from flexmeter_host.output.notices import day_count_notices
from flexmeter_host.settlement import money
from flexmeter_host.settlement.ledger import Made
from flexmeter_host.settlement.records import EventSum, Line, Period, Settlement, Statement
from flexmeter_host.settlement.tariff_file import tariff_fields
from flexmeter_host.settlement.terms import Terms

WAITING = ("missing", "not_received", "provisional")
_IN_ENERGY = ("paid", "netted")
_DOUBTS = ("audit_differs", "conflict", "counter_mismatch", "split_reading", "events_damaged")


@dataclass(slots=True)
class _Account:
    events_amount: Decimal
    corrections_amount: Decimal
    source: str
    events: int = 0
    paid: int = 0
    delivered_wh: int = 0


def event_sum(lines: list[Line]) -> EventSum:
    """Of one event's lines, of which there is at least one."""
    first, paid = lines[0], [line for line in lines if line.reason == "paid"]
    preheats_wh = [line.preheat_wh for line in lines if line.preheat_wh is not None]
    return EventSum(
        event=first.event,
        start_s=min(line.start_s for line in lines),
        end_s=max(line.end_s for line in lines),
        direction=first.direction,
        corrects=first.corrects,
        homes=len(lines),
        paid=len(paid),
        delivered_wh=sum(line.delivered_wh or 0 for line in lines if line.reason in _IN_ENERGY),
        amount=sum((line.amount for line in lines[1:]), first.amount),
        reasons=dict(Counter(line.reason for line in lines).most_common()),
        flags=dict(Counter(flag for line in lines for flag in line.flags).most_common()),
        preheat_wh=sum(preheats_wh) if preheats_wh else None,
    )


def own_period(settlement: Settlement) -> Period:
    """The period as far as the settlement shows it: for one home, with nothing of the others."""
    period = settlement.period
    if settlement.home is None:
        return period
    own, zero = list(settlement.statements), money.zero(period.tariff["decimals"])
    return replace(
        period,
        homes=len(own),
        events_amount=own[0].events_amount if own else zero,
        corrections_amount=own[0].corrections_amount if own else zero,
        total=own[0].total if own else zero,
        events=[event_sum([line]) for line in settlement.lines],
        warnings=[],
    )


class Tally:
    def __init__(self, terms: Terms) -> None:
        self._terms = terms
        self._zero = money.zero(terms.tariff.decimals)
        self._accounts: dict[str, _Account] = {}
        self._events: list[EventSum] = []
        self._doubted = 0
        self._rules: Counter[tuple[str, str, str]] = Counter()
        self._settings: Counter[str] = Counter()
        self._preheating: list[preheating.Evidence] = []

    def add(self, lines: list[Line], made: Made) -> None:
        """The lines of one event, and how its reports were made."""
        self._rules += made.rules
        self._settings += made.settings
        self._preheating.append(preheating.evidence_of(made.windows))
        if not lines:
            return
        for line in lines:
            self._book(line)
        paid = [line for line in lines if line.reason == "paid"]
        self._doubted += sum(any(flag in _DOUBTS for flag in line.flags) for line in paid)
        self._events.append(event_sum(lines))

    def _book(self, line: Line) -> None:
        if (account := self._accounts.get(line.home)) is None:
            account = self._accounts[line.home] = _Account(self._zero, self._zero, line.source)
        elif account.source != line.source:
            account.source = "both"
        if line.corrects:
            account.corrections_amount += line.amount
            return
        account.events += 1
        account.events_amount += line.amount
        account.paid += line.reason == "paid"
        if line.reason in _IN_ENERGY:
            account.delivered_wh += line.delivered_wh or 0

    def statements(self) -> list[Statement]:
        return [
            Statement(
                period=self._terms.id,
                home=home,
                events=own.events,
                paid=own.paid,
                delivered_wh=own.delivered_wh,
                events_amount=own.events_amount,
                corrections_amount=own.corrections_amount,
                total=own.events_amount + own.corrections_amount,
                source=own.source,
            )
            for home, own in sorted(self._accounts.items())
        ]

    def period(self, warnings: list[str], closed_s: int | None = None) -> Period:
        terms = self._terms
        own = sum((each.amount for each in self._events if not each.corrects), self._zero)
        corrected = sum((each.amount for each in self._events if each.corrects), self._zero)
        return Period(
            id=terms.id,
            first_day=terms.first_day,
            last_day=terms.last_day,
            timezone=terms.timezone,
            from_s=terms.from_s,
            until_s=terms.until_s,
            closed_s=closed_s,
            tariff=tariff_fields(terms.tariff),
            currency=terms.tariff.currency,
            homes=len(self._accounts),
            events_amount=own,
            corrections_amount=corrected,
            total=own + corrected,
            events=self._events,
            warnings=warnings + self._warnings(),
        )

    def _warnings(self) -> list[str]:
        waiting = sum(each.reasons.get(reason, 0) for each in self._events for reason in WAITING)
        held = sum(each.flags.get("held", 0) for each in self._events)
        steered = sum(each.flags.get("steered", 0) for each in self._events)
        counts = {
            "held lines, which are not paid until they are released": held,
            "lines that wait for a report, which will make a correction": waiting,
            f"paid lines flagged {', '.join(_DOUBTS[:-1])} or {_DOUBTS[-1]}": self._doubted,
            "unpaid lines of homes whose gateway heard too late that it was not to act": steered,
        }
        warnings = [f"{what}: {count}" for what, count in counts.items() if count]
        if len(self._rules) > 1:
            used = [f"{'/'.join(rule)} {count}" for rule, count in self._rules.most_common()]
            warnings.append(f"reports mix methods, adjustments or channels: {some(used)}")
        if len(self._settings) > 1:
            used = [
                f"{text or 'defaults'}: {count}" for text, count in self._settings.most_common()
            ]
            warnings.append(f"reports mix settings: {some(used)}")
        warnings += day_count_notices(method for method, _, _ in self._rules)
        return warnings + preheating.warnings(self._preheating)

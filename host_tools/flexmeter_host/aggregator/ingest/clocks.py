"""Where a home's clock and ours differ, the other homes' clocks tell which is wrong."""

import sqlalchemy as sa

from flexmeter.units import SLOT_S
from flexmeter_host.aggregator.database import among
from flexmeter_host.aggregator.ingest.work import Work
from flexmeter_host.aggregator.protocol import parse_health
from flexmeter_host.aggregator.results.problems import Problem
from flexmeter_host.aggregator.schema import health

_AGREE_S = 120  # as a gateway counts it
_RECENT_S = SLOT_S + 300  # a health message's period, and a slow poll
_MIN_WITNESSES = 2
_MAX_WITNESSES = 25


def is_ours_borne_out(work: Work) -> bool:
    """Whether most of the homes that have lately told their time, and at least two, had ours."""
    if not work.real_clock:
        return False
    recent = health.c.heard_s.between(work.now_s - _RECENT_S, work.now_s)
    query = sa.select(health.c.heard_s, health.c.payload).where(recent).limit(_MAX_WITNESSES)
    agree = [
        abs(time_s - heard_s) <= _AGREE_S
        for heard_s, payload in work.connection.execute(query)
        if (time_s := parse_health(payload).time) is not None
    ]
    return sum(agree) >= _MIN_WITNESSES and 2 * sum(agree) > len(agree)


def on_wrong_time(work: Work, homes: list[str]) -> set[str]:
    """Those whose last health showed that they go by a wrong time. Having none is not that."""
    if not work.real_clock:
        return set()
    in_doubt = health.c.problems.bitwise_and(int(Problem.CLOCK)) != 0
    own = among(work.connection, health.c.home, homes)
    rows = work.connection.execute(sa.select(health.c.home, health.c.payload).where(own, in_doubt))
    found = {home for home, payload in rows if parse_health(payload).clock == "trusted"}
    return found if found and is_ours_borne_out(work) else set()

"""What the handlers of one batch share."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, TypeVar

from sqlalchemy import Connection, select

from flexmeter.messages import up_topic
from flexmeter_host.aggregator.programme.lookup import known_homes
from flexmeter_host.aggregator.protocol import Outgoing
from flexmeter_host.aggregator.results.outdoor import Weather
from flexmeter_host.aggregator.schema import events

M = TypeVar("M")
UNKNOWN_HOME = "unknown_home", "no such home; add it with `flexmeter homes add`"


class Arrival(NamedTuple, Generic[M]):
    home: str
    message: M
    payload: bytes
    retained: bool


class Reject(NamedTuple):
    home: str
    topic: str
    payload: bytes
    reason: str
    detail: str


@dataclass
class Work:
    """One transaction. `answers` go out, and `counts` count, only once it has been committed."""

    connection: Connection
    now_s: int
    real_clock: bool
    """On a fast simulated clock, a home's time and ours cannot be compared."""
    rejects: list[Reject] = field(default_factory=list)
    answers: list[Outgoing] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)
    weather: Weather = field(default_factory=Weather)

    def reject(self, kind: str, arrival: Arrival[Any], reason: str, detail: str) -> None:
        topic = up_topic(arrival.home, kind)
        self.rejects.append(Reject(arrival.home, topic, arrival.payload, reason, detail))

    def of_known_homes(self, kind: str, arrivals: Sequence[Arrival[M]]) -> list[Arrival[M]]:
        """Sets the others aside."""
        known = known_homes(self.connection, [arrival.home for arrival in arrivals])
        for arrival in arrivals:
            if arrival.home not in known:
                self.reject(kind, arrival, *UNKNOWN_HOME)
        return [arrival for arrival in arrivals if arrival.home in known]

    def by_event(
        self, kind: str, arrivals: Sequence[Arrival[Any]]
    ) -> Iterator[tuple[Any, list[Arrival[Any]]]]:
        """Each event's row with its messages, by start. Sets aside those about no event of ours."""
        grouped = defaultdict(list)
        for arrival in arrivals:
            grouped[arrival.message.event].append(arrival)
        facts = (
            events.c.id,
            events.c.start_s,
            events.c.end_s,
            events.c.direction,
            events.c.cancelled,
            events.c.entered_s,
        )
        query = select(*facts).where(events.c.id.in_(grouped)).order_by(events.c.start_s)
        for event in self.connection.execute(query).all():
            yield event, grouped.pop(event.id)
        self.reject_strangers(kind, [each for left in grouped.values() for each in left])

    def reject_strangers(self, kind: str, arrivals: Sequence[Arrival[Any]]) -> None:
        for arrival in self.of_known_homes(kind, arrivals):
            detail = f"the home was not given event {arrival.message.event}"
            self.reject(kind, arrival, "not_in_event", detail)

"""Checks of reports, the alarm for a pump left blocked, and long changes made in steps.

Reports of events that no closed period has settled are checked here. The others stay as paid.
"""

import json
from collections import defaultdict
from typing import Any

import sqlalchemy as sa
from alembic import op

from flexmeter_host.aggregator import checks, unseen
from flexmeter_host.aggregator.protocol import parse_report

revision = "0003"
down_revision = "0002"

NAME = sa.String(48).with_variant(sa.String(48, collation="C"), "postgresql")
SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
_COLUMNS: dict[str, dict[str, Any]] = {
    "homes": {"rating_w": sa.Integer, "seen_w": sa.Integer, "unfollowed": sa.Integer},
    "events": {"entered_s": sa.BigInteger, "unfilled": sa.Text},
    "assignments": {"stands_from": sa.Integer, "timely_rev": sa.Integer},
    "reports": {"faults": sa.Text, "decision": sa.Text},
    "health": {
        "heard_s": sa.BigInteger,
        "controls": sa.Boolean,
        "requesting": sa.Boolean,
        "setpoints_left": sa.Text,
        "checked_s": sa.BigInteger,
    },
}
_UNSETTLED = """SELECT id FROM events WHERE NOT EXISTS (
    SELECT 1 FROM settlement_events JOIN settlement_periods ON period = number
    WHERE event = events.id AND state = 'closed')"""


def upgrade() -> None:
    for table, columns in _COLUMNS.items():
        for name, kind in columns.items():
            op.add_column(table, sa.Column(name, kind()))
    failed = sa.text("faults IS NOT NULL")
    op.create_index(
        "reports_failed", "reports", ["seq"], sqlite_where=failed, postgresql_where=failed
    )
    op.create_table(
        "rules",
        sa.Column("from_s", sa.BigInteger(), primary_key=True, autoincrement=False),
        *(sa.Column(name, sa.Text()) for name in ("method", "adjust", "channel")),
    )
    op.create_table(
        "decisions",
        sa.Column("id", SERIAL, primary_key=True, autoincrement=False),
        sa.Column("at_s", sa.BigInteger(), nullable=False),
        sa.Column("event", NAME, nullable=False),
        sa.Column("home", NAME, nullable=False),
        sa.Column("report", sa.BigInteger(), nullable=False),
        *(sa.Column(n, sa.Text(), nullable=False) for n in ("faults", "decision", "who", "note")),
    )
    op.create_table(
        "probe",
        sa.Column("id", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("noise", sa.LargeBinary(), nullable=False),
    )
    connection = op.get_bind()
    op.execute("UPDATE events SET entered_s = changed_s")
    op.execute(
        f"""UPDATE assignments SET timely_rev = receipt_rev
        WHERE event IN ({_UNSETTLED}) AND receipt_status = 'accepted'
        AND sent_s <= (SELECT start_s FROM events WHERE id = event)"""
    )
    _read_health(connection)
    _check_reports(connection)


def _read_health(connection: sa.Connection) -> None:
    rows = []
    query = sa.text("SELECT home, online, seen_s, payload FROM health WHERE payload IS NOT NULL")
    for home, online, seen_s, payload in connection.execute(query):
        message = json.loads(bytes(payload))
        control = message.get("control", {})
        heard_s = seen_s if online else min(seen_s, message.get("time") or seen_s)
        controls = control.get("enabled") is not False
        asks = control.get("state") in ("decrease", "increase", "unconfirmed")
        rows.append({"home": home, "heard_s": heard_s, "controls": controls, "asks": asks})
    change = "health SET heard_s = :heard_s, controls = :controls, requesting = :asks"
    _update(connection, change, "home", rows)


def _check_reports(connection: sa.Connection) -> None:
    unsettled = set(connection.scalars(sa.text(_UNSETTLED)))
    query = sa.text(
        """SELECT seq, payload, timely_rev FROM reports JOIN assignments USING (event, home)
        WHERE event = :event AND latest"""
    )
    events = sa.text("SELECT id, start_s, entered_s FROM events ORDER BY start_s")
    zone = connection.scalar(sa.text("SELECT timezone FROM schedules ORDER BY name LIMIT 1"))
    judge = unseen.Judge(checks.Rule(), zone)
    seen_w: dict[str, int] = {}
    for event, start_s, entered_s in connection.execute(events).all():
        failed = []
        if event in unsettled:
            event_time = _event_time(connection, judge.earliest_s(start_s), start_s)
        for seq, payload, timely_rev in connection.execute(query, {"event": event}).all():
            report = parse_report(payload)
            home_w = max(seen_w.get(report.home, 0), checks.seen_use_w(report, None))
            seen_w[report.home] = home_w
            if event not in unsettled:
                continue
            in_time = checks.had_event_in_time(report, entered_s=entered_s, timely_rev=timely_rev)
            earlier = tuple(event_time[report.home])
            is_unseen = unseen.is_unchecked(report) and judge.finds_unseen(report, earlier)
            found = checks.faults(
                report,
                checks.Rule(),
                rating_w=None,
                seen_w=home_w,
                in_time=in_time,
                hours_unseen=is_unseen,
            )
            if found:
                failed.append({"seq": seq, "faults": found})
        _update(connection, "reports SET faults = :faults", "seq", failed)
        if failed:
            _update(connection, "events SET total = NULL", "id", [{"id": event}])
    rows = [{"id": home, "seen_w": home_w} for home, home_w in seen_w.items()]
    _update(connection, "homes SET seen_w = :seen_w", "id", rows)


def _event_time(
    connection: sa.Connection, from_s: int, until_s: int
) -> defaultdict[str, list[tuple[int, int]]]:
    """By home, the events that its gateway has confirmed or has reported on."""
    query = sa.text(
        """SELECT home, start_s, end_s FROM events JOIN assignments ON event = id
        WHERE start_s BETWEEN :from_s AND :until_s AND (
            (receipt_status = 'accepted' AND NOT cancelled AND NOT withdrawn) OR EXISTS (
                SELECT 1 FROM reports WHERE reports.event = id AND reports.home = assignments.home))
        ORDER BY start_s"""
    )
    found = defaultdict(list)
    for home, start_s, end_s in connection.execute(query, {"from_s": from_s, "until_s": until_s}):
        found[home].append((start_s, end_s))
    return found


def _update(connection: sa.Connection, change: str, key: str, rows: list[dict[str, Any]]) -> None:
    if rows:
        connection.execute(sa.text(f"UPDATE {change} WHERE {key} = :{key}"), rows)

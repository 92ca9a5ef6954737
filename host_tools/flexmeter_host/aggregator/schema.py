"""The tables, as the latest migration leaves them. A change here needs a new migration."""

from typing import Any

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    String,
    Table,
    Text,
    text,
)

metadata = MetaData()

# "C" sorts ids on PostgreSQL as SQLite does.
NAME = String(48).with_variant(String(48, collation="C"), "postgresql")
# Only INTEGER makes a key SQLite's row id.
SERIAL = BigInteger().with_variant(Integer(), "sqlite")


def _key(name: str, kind: Any = NAME) -> Column[Any]:
    return Column(name, kind, primary_key=True, autoincrement=False)


def _required(name: str, kind: Any) -> Column[Any]:
    return Column(name, kind, nullable=False)


homes = Table(
    "homes",
    metadata,
    _key("id"),
    _required("control", Boolean),
    _required("retired", Boolean),
    _required("registered_s", BigInteger),
    Column("rating_w", Integer),  # NULL takes the usual one of the report's channel
    Column("seen_w", Integer),  # the highest slot of its load that we have been told of
    Column("unfollowed", Integer),  # set until the events to come have followed its last change
    Column("metered", Boolean),  # true for a home with no gateway, whose readings come in files
    Column("seat", Integer),  # its place in the lot for rest days, once it has been in one
    sqlite_with_rowid=False,
)

members = Table(
    "members",
    metadata,
    _key("group_name"),
    _key("home"),
    Index("members_by_home", "home"),
    sqlite_with_rowid=False,
)

# A household's private link. `page` and `calendar` are SHA-256 of its two keys, which are not kept.
links = Table(
    "links",
    metadata,
    _key("home"),
    _required("page", String(64)),
    _required("calendar", String(64)),
    _required("made_s", BigInteger),
    Index("links_by_page", "page", unique=True),
    Index("links_by_calendar", "calendar", unique=True),
)

schedules = Table(
    "schedules",
    metadata,
    _key("name"),
    _required("timezone", Text),
    Column("group_name", NAME),
    _required("first_day", Integer),
    Column("last_day", Integer),
    _required("entries", Text),
    _required("next_day", Integer),  # the first local day whose events do not exist yet
    Column("rest_one_in", Integer),  # with the seed, a `lot.Lot`. NULL where no home rests
    Column("rest_seed", Integer),
)

events = Table(
    "events",
    metadata,
    _key("id"),
    _required("rev", Integer),
    _required("start_s", BigInteger),
    _required("end_s", BigInteger),
    _required("direction", Text),
    _required("cancelled", Boolean),
    Column("target_w", BigInteger),
    _required("audience", Text),  # all, group, homes or chosen
    Column("group_name", NAME),
    Column("schedule", NAME),
    _required("changed_s", BigInteger),
    # The total is kept until something that it rests on raises `version`.
    _required("version", BigInteger),
    Column("total", Text),
    Column("entered_s", BigInteger),  # when it got its present start and direction
    Column("unfilled", Text),  # set until its homes are assigned. JSON: their ids, if it names them
    Column("meter_rule", Text),  # JSON: the `checks.Rule` of its reports from meter files
    Column("assessed_version", BigInteger),  # the `version` at which none of those was outdated
    Column("release_slots", Integer, nullable=False, server_default="0"),
    Index("events_by_start", "start_s"),
)

# A home's part in an event. Its `rev` can run ahead of the event's: some changes concern one home.
assignments = Table(
    "assignments",
    metadata,
    _key("event"),
    _key("home"),
    _required("rev", Integer),
    _required("observe", Boolean),
    _required("withdrawn", Boolean),
    Column("opt_out_s", BigInteger),
    Column("due_s", BigInteger),  # when to send it next; NULL once there is no need
    Column("sent_s", BigInteger),
    _required("attempts", Integer),
    Column("receipt_rev", Integer),
    Column("receipt_status", Text),
    Column("stands_from", Integer),  # once asked again: the lowest revision whose report can stand
    # The first revision that the home confirmed before the start. Once the event is off: the one
    # that it may still hold, unless it confirms the news before the start.
    Column("timely_rev", Integer),
    Column("metered", Boolean),  # true where no gateway is asked, and the server makes the report
    Column("resting", Integer),  # withdrawn by the lot: `standing.REST_DRAWN` or `REST_ASKED`
    Column("rested_wh", BigInteger),  # what a resting home's gateway measured in the event's hours
    Column("start_s", BigInteger),  # the home's own time; NULL where that is the event's
    Column("end_s", BigInteger),
    Column("called_s", BigInteger),  # when it was called as a reserve
    Index(
        "assignments_resting",
        "event",
        "resting",
        sqlite_where=text("resting IS NOT NULL"),
        postgresql_where=text("resting IS NOT NULL"),
    ),
    Index("assignments_by_home", "home", "due_s"),
    Index(
        "assignments_due",
        "due_s",
        sqlite_where=text("due_s IS NOT NULL"),
        postgresql_where=text("due_s IS NOT NULL"),
    ),
    sqlite_with_rowid=False,
)

# What was expected of an event whose homes were chosen to its target.
plans = Table(
    "plans",
    metadata,
    _key("event"),
    _required("follow", Boolean),
    Column("assumed_ppm", Integer),
    _required("rebound_ppm", Integer),  # of what is shed
    _required("figures", Text),  # JSON: a `choices.Figures`
    Column("looked", Integer),  # how many slots had been measured at the last look at its delivery
    _required("looks", Integer),
)

# Why each home was or was not chosen for such an event.
choices = Table(
    "choices",
    metadata,
    _key("event"),
    _key("home"),
    _required("reason", Text),  # a key of `choices.REASONS`
    Column("place", Integer),  # in the queue
    _required("served_s", BigInteger),
    Column("block_slots", Integer),
    Column("shed_w", Text),  # JSON, by slot
    sqlite_with_rowid=False,
)

# Rows are never removed, and what the home said never changes. `seq` and `arrived_s` rise in the
# order of commits: whoever has seen a `seq` has seen all lower ones.
reports = Table(
    "reports",
    metadata,
    _key("seq", SERIAL),
    _required("arrived_s", BigInteger),
    _required("event", NAME),
    _required("home", NAME),
    _required("rev", Integer),
    _required("stage", Text),
    _required("latest", Boolean),  # false once a better report of the same event is there
    _required("late", Boolean),
    _required("revised", Boolean),
    _required("conflicts", Integer),
    _required("status", Text),
    Column("baseline_wh", BigInteger),
    Column("actual_wh", BigInteger),
    Column("reduction_wh", BigInteger),
    Column("low_wh", BigInteger),
    Column("high_wh", BigInteger),
    Column("rebound_wh", BigInteger),
    _required("payload", LargeBinary),
    Column("faults", Text),  # keys of `checks.FAULTS`, separated by spaces
    Column("decision", Text),  # released or refused
    # 0 for a gateway's. Those that the server makes from meter files count up from 1.
    Column("computed", Integer, nullable=False, server_default="0"),
    Column("preheat_slots", Integer),  # NULL where the home does not measure pre-heat
    Column("preheat_wh", BigInteger),
    Index("reports_once", "event", "home", "rev", "stage", "computed", unique=True),
    Index(
        "reports_failed",
        "seq",
        sqlite_where=text("faults IS NOT NULL"),
        postgresql_where=text("faults IS NOT NULL"),
    ),
)

# Each row is a `checks.Rule`, which holds until the next.
rules = Table(
    "rules",
    metadata,
    _key("from_s", BigInteger),
    *(Column(name, Text) for name in ("method", "adjust", "channel")),
    Column("settings", Text),  # JSON
    Column("timezone", Text),
    Column("holidays", Text),
)

# The record of what operators have decided about held reports. Rows are only added.
decisions = Table(
    "decisions",
    metadata,
    _key("id", SERIAL),
    _required("at_s", BigInteger),
    _required("event", NAME),
    _required("home", NAME),
    _required("report", BigInteger),
    *(_required(name, Text) for name in ("faults", "decision", "who", "note")),
)

# One row, which is written only to see whether the database still takes writes.
probe = Table("probe", metadata, _key("id", Integer), _required("noise", LargeBinary))

progress = Table(
    "progress",
    metadata,
    _key("event"),
    _key("home"),
    _required("rev", Integer),
    _required("slots", Integer),
    _required("payload", LargeBinary),
)

health = Table(
    "health",
    metadata,
    _key("home"),
    _required("online", Boolean),
    _required("seen_s", BigInteger),
    _required("problems", Integer),  # bits of `Problem`
    Column("version", Text),
    Column("coverage_pct", Integer),
    _required("control_group", Boolean),
    _required("shares", Boolean),
    Column("payload", LargeBinary),  # the last message that said more than "offline"
    Column("heard_s", BigInteger),  # when that message came
    Column("controls", Boolean),  # whether it showed control that does not fail safe
    Column("requesting", Boolean),  # whether it showed a request by such control
    Column("setpoints_left", Text),  # JSON: those that a gateway changed, and took no more care of
    Column("checked_s", BigInteger),  # when an operator gave the all-clear for a silent home
    Column("first_s", BigInteger),  # when the home's first gateway began to measure
)

home_settings = Table(
    "home_settings",
    metadata,
    _key("home"),
    _required("channel", Text),
    _required("payload", LargeBinary),
)

# One row for each UTC day; `sharing.intervals` describes the bytes.
intervals = Table(
    "intervals",
    metadata,
    _key("home"),
    _key("day", Integer),
    _required("known", Integer),
    _required("slots", LargeBinary),
    Index("intervals_by_day", "day"),
)

# A home that has had a meter file.
meters = Table(
    "meters",
    metadata,
    _key("home"),
    _required("channel", Text),
    _required("station", NAME),  # whose outdoor temperature it takes, where it has none of its own
    Column("from_s", BigInteger),  # the span of its readings
    Column("until_s", BigInteger),
    sqlite_with_rowid=False,
)

# A gateway's forecast for a window, from when it is asked for.
offers = Table(
    "offers",
    metadata,
    _key("start_s", BigInteger),
    _key("end_s", BigInteger),
    _key("home"),
    _required("asked_s", BigInteger),
    Column("due_s", BigInteger),  # when to ask next; NULL once it has answered
    _required("attempts", Integer),
    Column("payload", LargeBinary),
    Index("offers_due", "due_s"),
)

# One row for each series and week; `meters.store` describes the bytes.
readings = Table(
    "readings",
    metadata,
    _key("kind"),
    _key("name"),
    _key("week", Integer),
    _required("slots", LargeBinary),
)

# A report from meter files is outdated while `asked` is above `answered`.
assessments = Table(
    "assessments",
    metadata,
    _key("event"),
    _key("home"),
    _required("rev", Integer),  # the assignment's, as last seen
    _required("asked", BigInteger),
    _required("answered", BigInteger),
    sqlite_with_rowid=False,
)

# The record of meter files that were loaded, and of readings that were removed.
meter_loads = Table(
    "meter_loads",
    metadata,
    _key("id", SERIAL),
    *(_required(name, Text) for name in ("who", "file")),
    *(_required(name, BigInteger) for name in ("at_s", "from_s", "until_s", "homes")),
    *(_required(name, BigInteger) for name in ("new", "corrected", "removed")),
)

audits = Table(
    "audits",
    metadata,
    _key("seq", SERIAL),
    _required("outcome", Text),
    _required("detail", Text),
    Column("due_s", BigInteger),
    Index("audits_due", "due_s"),
)

set_aside = Table(
    "set_aside",
    metadata,
    _key("id", SERIAL),
    _required("digest", String(32)),
    _required("first_s", BigInteger),
    _required("last_s", BigInteger),
    _required("repeats", BigInteger),
    _required("home", NAME),
    _required("topic", Text),
    _required("reason", Text),
    _required("detail", Text),
    _required("payload", LargeBinary),
    Index("set_aside_once", "digest", unique=True),
    Index("set_aside_by_home", "home", "id"),
)

"""Settlement's tables, as the latest migration leaves them. A change needs a new migration.

Money is decimal text, since SQLite would keep NUMERIC as a float. `period` is a row of `periods`,
and rows count only once that one is closed. From then on nothing changes or removes them.
"""

from sqlalchemy import BigInteger, Column, Integer, Table, Text

from flexmeter_host.aggregator.schema import NAME, metadata

DRAFT, CLOSED, ABANDONED = "draft", "closed", "abandoned"
FIGURES = ("report", "baseline_wh", "actual_wh", "delivered_wh", "rebound_wh")
LINE_MONEY = ("credit", "penalty", "waived", "settled_before", "amount")
STATEMENT_COUNTS = ("events", "paid", "delivered_wh")
STATEMENT_MONEY = ("events_amount", "corrections_amount", "total")

# One row for each attempt to close, numbered in order. A number is never used again.
periods = Table(
    "settlement_periods",
    metadata,
    Column("number", Integer, primary_key=True, autoincrement=False),
    Column("state", Text, nullable=False),
    Column("id", Text, nullable=False),
    Column("from_s", BigInteger, nullable=False),
    Column("until_s", BigInteger, nullable=False),
    Column("terms", Text),  # JSON: `Terms`
    Column("summary", Text),  # JSON: `Period`
)

IS_CLOSED = periods.c.state == CLOSED

# The `version` at which a period last looked at an event. A higher one may need a correction.
versions = Table(
    "settlement_events",
    metadata,
    Column("event", NAME, primary_key=True),
    Column("period", Integer, primary_key=True, autoincrement=False),
    Column("version", BigInteger, nullable=False),
    sqlite_with_rowid=False,
)

statements = Table(
    "settlement_statements",
    metadata,
    Column("period", Integer, primary_key=True, autoincrement=False),
    Column("home", NAME, primary_key=True),
    *(Column(name, BigInteger, nullable=False) for name in STATEMENT_COUNTS),
    *(Column(name, Text, nullable=False) for name in STATEMENT_MONEY),
    Column("source", Text),  # NULL is a gateway
    sqlite_with_rowid=False,
)

lines = Table(
    "settlement_lines",
    metadata,
    Column("period", Integer, primary_key=True, autoincrement=False),
    Column("event", NAME, primary_key=True),
    Column("home", NAME, primary_key=True),
    Column("reason", Text, nullable=False),
    Column("flags", Text, nullable=False),  # separated by spaces
    *(Column(name, BigInteger) for name in FIGURES),
    *(Column(name, Text, nullable=False) for name in LINE_MONEY),
    Column("preheat_wh", BigInteger),
    Column("start_s", BigInteger),  # NULL is the event's
    Column("end_s", BigInteger),
    sqlite_with_rowid=False,
)

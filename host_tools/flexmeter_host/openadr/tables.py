"""The VEN's tables. They hold all that it knows, so it can be killed at any moment."""

from sqlalchemy import BigInteger, Boolean, Column, Index, Integer, Table, Text

from flexmeter_host.aggregator.schema import NAME, metadata

# One row, once a server has run with a VTN.
link = Table(
    "openadr_link",
    metadata,
    Column("id", Integer, primary_key=True, autoincrement=False),
    Column("version", Text, nullable=False),
    Column("url", Text, nullable=False),
    Column("heard_s", BigInteger),  # when the VTN last listed its events
    Column("due_s", BigInteger),  # when the next round is to begin; NULL once the VEN has stopped
    Column("error", Text),
    Column("session", Text),  # JSON: 2.0b's registration and report requests
)

grid_events = Table(
    "openadr_events",
    metadata,
    Column("id", Text, primary_key=True),  # the VTN's
    Column("content", Text, nullable=False),  # JSON: a `GridEvent`
    Column("seen_s", BigInteger, nullable=False),
    Column("changed_s", BigInteger, nullable=False),
    Column("now_s", BigInteger, nullable=False),  # what a start of "now" stands for
    Column("start_s", BigInteger),  # NULL where its times cannot be read
    Column("end_s", BigInteger),  # NULL also where it has none
    Column("deleted", Boolean, nullable=False),
    Column("undecided", Boolean, nullable=False),  # true until the programme has followed a change
    Column("state", Text, nullable=False),
    Column("reason", Text),
    Column("detail", Text, nullable=False),
    Column("answer", Text),  # 2.0b: the version and the opt that the VTN has acknowledged
    Column("report_due_s", BigInteger),  # when to see whether there is something to report
    Column("report_state", Text),
    Column("report_detail", Text),
    Column("report_id", Text),  # 3.1: the VTN's
    Column("report_digest", Text),  # 3.1: of what the VTN has acknowledged
    Index("openadr_events_by_end", "end_s"),
)

# One of the programme's events, as it was booked for a grid event. The operator may change it.
bookings = Table(
    "openadr_bookings",
    metadata,
    Column("event", NAME, primary_key=True),
    Column("grid_event", Text, nullable=False),
    Column("start_s", BigInteger, nullable=False),
    Column("end_s", BigInteger, nullable=False),
    Column("direction", Text, nullable=False),
    Column("group_name", NAME),
    Column("target_w", BigInteger),
    Column("dropped", Boolean, nullable=False),  # cancelled because the grid event changed
    Column("figures", Text),  # JSON: the `Figures` that may go to the VTN
    Column("figures_version", BigInteger),  # of their events, when last looked at
    Column("homes", Text),  # JSON: a checksum of each home's share in those figures
    Column("sent", Text),  # 2.0b, JSON: a digest of what the VTN has acknowledged, by rID
    Index("openadr_bookings_by_grid_event", "grid_event"),
)

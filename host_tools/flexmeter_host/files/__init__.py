"""The one reader of users' files, and the writers. docs/files.md describes what they take."""

from flexmeter_host.calendars import zone_info as zone
from flexmeter_host.files.clock import parse_time
from flexmeter_host.files.events import read_events
from flexmeter_host.files.inputs import Inputs, read_inputs
from flexmeter_host.files.load import read_load
from flexmeter_host.files.options import ReadOptions
from flexmeter_host.files.power import read_changes
from flexmeter_host.files.rows import Row, read_rows
from flexmeter_host.files.table import Table
from flexmeter_host.files.temperature import read_temperature
from flexmeter_host.files.text import read_text
from flexmeter_host.output.formats import fixed, iso_stamp
from flexmeter_host.output.writers import (
    RESULT_COLUMNS,
    ResultRow,
    write_load,
    write_results,
    write_rows,
    write_xlsx,
)

__all__ = [
    "RESULT_COLUMNS",
    "Inputs",
    "ReadOptions",
    "ResultRow",
    "Row",
    "Table",
    "fixed",
    "iso_stamp",
    "parse_time",
    "read_changes",
    "read_events",
    "read_inputs",
    "read_load",
    "read_rows",
    "read_temperature",
    "read_text",
    "write_load",
    "write_results",
    "write_rows",
    "write_xlsx",
    "zone",
]

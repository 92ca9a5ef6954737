"""The same table, however it was saved, gives the same numbers."""

import gzip
import io
import zipfile
from datetime import datetime, time

import numpy as np
import pytest
from openpyxl import Workbook

from flexmeter_host import files
from flexmeter_host.errors import InputError

PLAIN = "start,Müller,b\n2024-01-31 18:00,1234.5,-2\n2024-01-31 18:15,,0.25\n"
SEMICOLONS = PLAIN.replace(",", ";").replace(".", ",")
START_S = 1706720400


def zipped(text):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w") as archive:
        archive.writestr("load.csv", text)
    return out.getvalue()


def workbook(**sheets):
    book = Workbook(write_only=True)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    out = io.BytesIO()
    book.save(out)
    return out.getvalue()


CELLS = [
    ["start", "Müller", "b"],
    [datetime(2024, 1, 31, 18), 1234.5, -2],
    [datetime(2024, 1, 31, 18, 14, 59, 999000), None, "0,25"],
]
SAVED = {
    "plain": PLAIN,
    "bom": PLAIN.encode("utf-8-sig"),
    "utf16 tabs": PLAIN.replace(",", "\t").encode("utf-16"),
    "utf16 unmarked": PLAIN.encode("utf-16-be"),
    "code page": PLAIN.encode("cp1252"),
    "decomposed": PLAIN.replace("ü", "u\u0308"),
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "gzip": gzip.compress(PLAIN.encode()),
    "zip": zipped(PLAIN),
    "semicolons": SEMICOLONS,
    "sep line": "sep=;\n" + SEMICOLONS,
    "grouped": SEMICOLONS.replace("1234", "1.234"),
    "grouped by space": SEMICOLONS.replace("1234", "1\u202f234"),
    "quoted groups": PLAIN.replace("1234.5", '"1,234.5"'),
    "title": "Load, January\nExported,2024-02-01\n\n" + PLAIN,
    "group names": "Time,Homes,\n" + PLAIN,
    "units row": PLAIN.replace("b\n", "b\n,W,W\n"),
    "empty rows": PLAIN.replace("\n", "\n,,\n \n"),
    "total": PLAIN + "Total,1234.5,-1.75\n",
    "two files joined": PLAIN + PLAIN,
    "trailing separator": PLAIN.replace("\n", ",\n"),
    "row numbers": '"",start,Müller,b\n1,2024-01-31 18:00,1234.5,-2\n2,2024-01-31 18:15,NA,.25\n',
    "remarks": "START,Müller,b,who\n2024-01-31 18:15,n/a,.25,x\n2024-01-31 18:00,1234.5,−2,y",
    "units in cells": PLAIN.replace("1234.5", "1234.5 W"),
    "workbook": workbook(data=CELLS),
    "workbook after notes": workbook(notes=[["Read me"]], data=[["Title"], [], *CELLS]),
    "workbook date and time": workbook(
        data=[
            ["Date", "From", "Müller [W]", "b [W]"],
            [datetime(2024, 1, 31), time(18), 1234.5, -2],
            [datetime(2024, 1, 31), time(18, 15), None, 0.25],
        ]
    ),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_table_reads_the_same_however_it_is_saved(read, form):
    table = read.load(SAVED[form])
    assert (table.start_s, table.names) == (START_S, ["Müller", "b"])
    np.testing.assert_array_equal(table.values, [[1234.5, -2], [np.nan, 0.25]])


@pytest.mark.parametrize(
    "stamp",
    [
        *("2024-01-31T17:00:00Z", "2024-01-31t17:00z", "2024-01-31T22:30+0530", "2024/1/31 18:00"),
        *("31.01.2024 18:00", "31. 1. 2024 18:00:00", "31.01.24 18.00", "31/01/2024 18:00"),
        *("1/31/2024 6:00 PM", "31-Jan-2024 18:00", "31 Jan 2024 18:00", "31. ledna 2024 18:00"),
        *("January 31, 2024 6:00 pm", "Wed, 31 Jan 2024 17:00:00 GMT", "2024-01-31 18:00 CET"),
        *("2024-01-31 17:00:00 UTC", "45322.75", "1706720400", "1706720400000", "202401311800"),
        *("20240131T170000Z", "31.01.2024 18:00 - 18:15"),
    ],
)
def test_date_spellings(read, stamp):
    assert read.load(f"start;a\n{stamp};5\n").start_s == START_S


def test_an_ambiguous_date_names_its_flag(read):
    text = "start,a\n01/02/2024 00:00,1\n01/02/2024 00:15,1\n"
    with pytest.raises(InputError, match="line 2: the date 01/02/2024.*--date-order dmy"):
        read.load(text)
    assert files.iso_stamp(read.load(text, date_order="mdy").start_s) == "2024-01-01T23:00:00Z"


def test_days_that_follow_one_another_settle_the_date_order(read):
    assert read.watts("start,a\n01/02/2024 23:45,1\n01/03/2024 00:00,2\n") == [1, 2]
    assert "month first" in read.said


def test_an_ambiguous_number_names_its_flag(read):
    text = "start;a\n2024-01-31 18:00;12\n2024-01-31 18:15;1.234\n"
    with pytest.raises(InputError, match="line 3: '1.234'.*--decimal"):
        read.load(text)
    assert read.watts(text, decimal="comma") == [12, 1234]
    assert read.watts(text, decimal="point") == [12, 1.234]
    assert read.watts(text, unit="kW") == [12000, 1234]


def test_a_workbook_tells_numbers_from_text(read):
    assert read.watts(workbook(a=[["start", "a"], ["2024-01-31 18:00", 1.234]])) == [1.234]
    with pytest.raises(InputError, match="--decimal"):
        read.load(workbook(a=[["start", "a"], ["2024-01-31 18:00", "1.234"]]))


def test_several_sheets_name_their_flag(read):
    book = workbook(one=CELLS, two=[["start", "z"], ["2024-01-31 18:00", 1]])
    with pytest.raises(InputError, match="'one', 'two'.*--sheet"):
        read.load(book)
    assert read.load(book, sheet="Two").names == ["z"]


def test_names_are_never_shown_in_a_guessed_encoding(read):
    content = "start,Иванов\n2024-01-31 18:00,1\n".encode("cp1251")
    with pytest.raises(InputError, match="line 1.*--encoding"):
        read.load(content)
    assert read.load(content, encoding="cp1251").names == ["Иванов"]
    assert read.load("start,Dvořák\n2024-01-31 18:00,1\n".encode("cp1250")).names == ["Dvořák"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_configuration_text(read, encoding):
    path = read.file('{"name": "Müller"}\r\n'.encode(encoding))
    assert files.read_text(path) == '{"name": "Müller"}\n'


def test_rows_keep_text_and_lines(read):
    text = 'Homes\n\nHome;Rate (EUR);Since;Note\n007;0,5;31.1.2024 18:00;"a\nb"\n;;;\nx;oops;;\n'
    first, second = files.read_rows(read.file(text), read.options(), ["home"])
    assert (first.text("home"), first.number("rate_eur")) == ("007", 0.5)
    assert (first.time_s("since"), second.time_s("since")) == (START_S, None)
    with pytest.raises(InputError, match="line 7: 'oops'"):
        second.number("rate_eur")
    with pytest.raises(InputError, match="line 3: the header lacks 'owner'"):
        files.read_rows(read.file(text), None, ["home", "owner"])


def test_a_typed_stamp():
    assert files.parse_time("2024-01-31 18:00", "europe/prague") == START_S
    with pytest.raises(InputError, match="occurs twice"):
        files.parse_time("2023-10-29 02:30", "Europe/Prague")

"""Files that claim far more than they hold, each read in a process with 768 MiB."""

import gzip
import io
import os
import resource
import subprocess
import zipfile
from datetime import datetime

import openpyxl
import pytest

from flexmeter_host.errors import InputError
from support.cli import FLEXMETER
from support.layouts import Days, ods

GOOD = b"start,a\n2024-01-15T00:00Z,1\n2024-01-15T00:15Z,2\n"
RIGHT = "2024-01-15T00:15:00Z,2.0"


def packed(block, times):
    """A gzip file may have many members, so a large one takes no time to make."""
    return gzip.compress(GOOD) + gzip.compress(block) * times


def xlsx(rows):
    book, plain, out = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in (["start", "a"], ["2024-01-15T00:00Z", 1], ["2024-01-15T00:15Z", 2]):
        book.active.append(row)
    book.save(plain)
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"</sheetData>", rows + b"</sheetData>"))
    return out.getvalue()


FILES = {
    "gigabytes of rows": (lambda: packed(GOOD[8:] * 100_000, 700), "100 times its size"),
    "empty rows at the end": (lambda: packed(b"\n" * 10**6, 30), RIGHT),
    "empty rows within": (
        lambda: packed(b",\n" * 10**6, 15) + packed(b"", 0),
        "most of them empty",
    ),
    "rows of words": (
        lambda: packed(b"some words,more\n" * 10**5, 15) + packed(b"", 0),
        "rows with no stamp",
    ),
    "XML without end": (
        lambda: gzip.compress(b"<feed><IntervalReading/>" + b"<a>" * 10**7),
        "250,000 readings",
    ),
    "an endless row": (lambda: packed(b"1," * 10**6, 15), "50,000 columns"),
    "a workbook of empty rows": (lambda: xlsx(b"<row/>" * 10**6), RIGHT),
    "a workbook that unpacks": (lambda: xlsx(b"<row/>" * 7 * 10**6), "100 times its size"),
    "a cell in the far corner": (
        lambda: xlsx(b'<row r="1048576"><c r="XFD1048576"><v>1</v></c></row>'),
        "far below or beside",
    ),
    "a row repeated": (
        lambda: ods([(["start", "a"], 1), ([datetime(2024, 1, 15), *[1] * 90], 10**6)]),
        "far below or beside",
    ),
}


@pytest.mark.parametrize("name", FILES)
def test_a_small_file_cannot_take_the_memory(read, name):
    make, expected = FILES[name]
    done = subprocess.run(
        [*FLEXMETER, "inspect", read.file(make())],
        capture_output=True,
        text=True,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (768 << 20,) * 2),
    )
    assert done.returncode == (0 if expected == RIGHT else 2), done.stderr
    assert expected in done.stdout + done.stderr


@pytest.mark.parametrize("year", ["2042", "2026", "2015"])
def test_a_mistyped_year_is_named_by_its_line(read, year):
    lines = Days().text("start,a", "{s:%Y-%m-%d %H:%M},{wh}").splitlines()
    lines[50] = year + lines[50][4:]
    with pytest.raises(InputError, match="line 51: .*mistyped year.*--skip-bad"):
        read.load("\n".join(lines))
    assert read.load("\n".join(lines), skip_bad=True).slots == 192


def test_thousands_of_long_names(read):
    names = [f"Heat pump of the house at {n} Water Lane in the upper town" for n in range(3600)]
    text = Days(60, days=1).text(
        ",".join(["start", *names]), "{u:%Y-%m-%dT%H:%MZ}" + ",{wh}" * 3600
    )
    assert read.load(text).names == names

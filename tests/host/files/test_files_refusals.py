"""Bad files get one message with the line and the cure, and never a traceback."""

import gzip
from contextlib import suppress

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from flexmeter_host import files
from flexmeter_host.errors import InputError

GOOD = "start,a,b\n2024-01-15 00:00,1,2\n2024-01-15 00:15,3,4\n"
BAD_ROWS = {
    "2024-01-15 00:15,5,4": "line 4: 'a' is 5 here and 3 on line 3",
    "2024-01-15 00:30,about 5,4": "line 4: 'about 5' under 'a' is not a number",
    "2024-01-15 00:30,5 W,4\n2024-01-15 00:45,5 kW,4": "line 5: '5 kW' under 'a' is not a number",
    "2024-01-15 00:30,inf,4": "line 4: .*inf",
    "2024-01-15 00:30,327650,4": "line 4: 327650 for 'a' is beyond 250 kW",
    "2024-01-15 00:30,-9999,4": "line 4: -9999 for 'a' is a meter's code",
    "2024-02-30 00:30,5,4": "line 4: '2024-02-30 00:30' is not a date",
    "9999-01-15 00:30,5,4": "line 4: '9999-01-15 00:30' is not a date",
    "1970-01-02 00:30,5,4": "line 4: .*limit of 20 years",
    ",5,4": "line 4: '' is not a date",
    "2024-01-15 00:30,5": "line 4: the file breaks off",
}


@pytest.mark.parametrize("row", BAD_ROWS)
def test_a_bad_row_stops_with_its_line_or_is_left_out(read, row):
    with pytest.raises(InputError, match=f"sample.csv: {BAD_ROWS[row]}.*--skip-bad"):
        read.load(GOOD + row)
    assert read.load(GOOD + row, skip_bad=True).values[0].tolist() == [1, 2]
    assert "left out" in read.said


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("start,a\n", "no readings"),
        ("2024-01-15 00:00,1\n2024-01-15 00:15,1\n", "no header"),
        ("a,b\n1,2\n", "no column of dates"),
        ("start,a\n2024-13-45 00:00,1\n2024-01-15 00:15,1\n", "line 2: .*not a date"),
        ("when,a\n2024-01-15 00:0x,1\n2024-01-15 00:15,1\n", "line 2: .*not a date"),
        ("start,a,a\n2024-01-15 00:00,1,2\n", "both give the load of 'a'"),
        (GOOD + "2024-01-15 00:30,1,5,2,5\n", "line 4: has more cells"),
        (GOOD + '2024-01-15 00:30,"1,5\n', "line 4: a quote"),
        (GOOD + "start,b,a\n2024-01-15 00:30,1,5\n", "line 4: another header"),
        (GOOD + "2024-01-15 00:30,1,5\n2024-01-15 00:37,1,5\n", "line 5: .*overlaps"),
        ("start,a\n2024-01-15,1\n2024-01-16,1\n", "1440 minutes"),
        (gzip.compress(GOOD.encode(), mtime=0)[:-9], "cannot be unpacked"),
        ("start,a,,b\n2024-01-15 00:00,1,2,3\n", "column 3 has numbers but no name"),
        (b"\xd0\xcf\x11\xe0 old", r"save it as \.xlsx"),
    ],
)
def test_a_bad_file_names_the_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read.load(content)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"tz": None}, "no offset.*--tz"),
        ({"tz": "Mars/Base"}, "not a time zone"),
        ({"unit": "hp"}, "--unit 'hp'"),
        ({"columns": ("c",)}, "choose from 'a', 'b'"),
        ({"step_minutes": 90}, "from 1 to 60"),
    ],
)
def test_a_bad_flag_is_named(read, flags, message):
    with pytest.raises(InputError, match=message):
        read.load(GOOD, **flags)


def test_a_short_row_is_pointed_out(read):
    read.load(GOOD + "2024-01-15 00:30,5\n")
    assert "line 4: has fewer cells" in read.said


def test_a_stray_year_in_a_wide_file_is_refused_before_the_grid_is_built(read):
    header, values = ",".join(f"h{n}" for n in range(500)), ",1" * 500
    stamps = ["2024-01-15 00:00", "2024-01-15 00:15", "2042-01-15 00:30"]
    with pytest.raises(InputError, match="line 4: 500 series.*limit"):
        read.load(f"start,{header}\n" + "".join(f"{stamp}{values}\n" for stamp in stamps))


def test_a_packed_file_is_limited_by_its_content(read):
    with pytest.raises(InputError, match="limit of 32 MiB"):
        files.read_text(read.file(gzip.compress(bytes(33 << 20), 1)))


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=150)
@given(st.integers(0, len(GOOD)), st.integers(0, 12), st.text('\n,;"\t-:.09eZ \0é', max_size=5))
def test_damage_never_ends_in_another_exception(read, at, cut, text):
    with suppress(InputError):
        table = read.load(GOOD[:at] + text + GOOD[at + cut :])
        assert table.start_s % 900 == 0 and table.values.shape == (table.slots, len(table.names))

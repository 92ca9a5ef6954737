"""Readings find their time, however a portal numbers, spreads or interrupts its rows."""

import numpy as np
import pytest

from flexmeter_host.errors import InputError
from support.layouts import ISO, Days, E, S, check


@pytest.mark.parametrize("first", ["2025-03-29", "2025-10-25"])
@pytest.mark.parametrize(
    ("step", "header", "row"),
    [
        (60, "Den;Hodina;kWh", "{s:%d.%m.%Y};{n};{kwh}"),
        (60, "Den;Hodina;kWh", "{s:%d.%m.%Y};{n0};{kwh}"),
        (60, "Den;Hodina;kWh", "{s:%d.%m.%Y};{s:%H};{kwh}"),
        (15, "Den;Perioda;kWh", "{s:%d.%m.%Y};{n};{kwh}"),
        (60, ";Hours;kWh", "{s:%d-%m-%Y;%H} - {e:%H};{kwh}"),
        (15, "MTU (CET/CEST);kWh", f"{S} - {E};{{kwh}}"),
    ],
)
def test_hours_are_placed_across_clock_changes(read, first, step, header, row):
    days = Days(step, first=first, days=3)
    check(read.load(days.text(header, row)), days, "kwh")


def test_a_part_of_a_day_may_count_from_0_or_1(read):
    text = "date,hour,kWh\n2025-01-14,1,1\n2025-01-14,2,0.5\n"
    with pytest.raises(InputError, match="--stamps start .* --stamps end"):
        read.load(text)
    assert read.load(text, stamps="end").start_s == Days().start.timestamp()
    assert read.load(text, stamps="start").start_s == Days().start.timestamp() + 3600


@pytest.mark.parametrize(
    ("step", "first", "name"),
    [
        (30, "2025-01-14", "{s:%H:%M}"),
        (30, "2025-01-14", "{e:%H:%M}"),
        (60, "2025-01-14", "{e:%I:%M %p}"),
        (60, "2025-01-14", "{n0}-{n}"),
        (30, "2025-01-14", "hh_{n0}"),
        (60, "2025-10-26", "H{n}"),
    ],
)
def test_a_row_per_day(read, step, first, name):
    days = Days(step, first=first)
    dates = sorted({row["s"].date() for row in days.rows})
    by_day = [[row for row in days.rows if row["s"].date() == date] for date in dates]
    lines = ["Meter,Date,Type,Total," + ",".join(name.format(**row) for row in by_day[0])]
    for date, rows in zip(dates, by_day, strict=True):
        for label, field in (("Import", "taken"), ("Export", "fed")):
            lines.append(f"77,{date},{label},9," + ",".join(f"{row[field]:.3f}" for row in rows))
    check(read.load("\n".join([*lines, ""]), unit="kWh"), days, "net")


def test_a_column_per_day(read):
    days = Days(60)
    pairs = zip(days.rows[:24], days.rows[24:], strict=True)
    rows = "".join(f"{one['s']:%H:%M},{one['kwh']},{two['kwh']}\n" for one, two in pairs)
    check(read.load("Usage in kWh\nTime,14.01.2025,15.01.2025\n" + rows), days, "kwh")


@pytest.mark.parametrize(
    ("below", "said"),
    [
        ("Minimum;0,05\nMaximum;0,4\n", "row of totals"),
        ("15.01.2025 Celkem;5,5\n", "row of totals"),
        ("Počet řádků;48\n", "below the table"),
        ("\nDen;Spotřeba\n14.01.2025;5,1\n15.01.2025;5,3\n", "below the table"),
        ("15.01.2025 12:15;0,1\n", "line 50: left out this row, off the 60-minute steps"),
    ],
)
def test_what_is_no_reading_is_stepped_over_and_said(read, below, said):
    days = Days(60)
    check(read.load(days.text("Od;kWh", S + ";{kwh}", below=below)), days, "kwh")
    assert said in read.said


def test_zeros_that_are_left_empty(read):
    days = Days()
    text = days.text("Od;Odběr [kWh];Dodávka [kWh]", S + ";{taken};{fed}")
    check(
        read.load(text.replace("0,0000", "").replace(";0;", ";;").replace(";0\n", ";\n")),
        days,
        "net",
    )


def test_an_hours_energy_in_its_first_quarter(read):
    days = Days(60)
    text = days.text("Od;kWh", S + ";{kwh}", *(f"{{s:%d.%m.%Y %H}}:{m};" for m in (15, 30, 45)))
    with pytest.raises(InputError, match="--step-minutes 60"):
        read.load(text)
    check(read.load(text, step_minutes=60), days, "kwh")


def test_a_new_meter_takes_over(read):
    days = Days(60)
    text = days.text("Meter,From,kWh", "M{s:%d}," + ISO + ",{kwh}")
    with pytest.raises(InputError, match="takes over.*--layout meter"):
        read.load(text)
    check(read.load(text, layout="meter"), days, "kwh")
    assert read.load(text, layout="homes").names == ["M14", "M15"]


def test_a_meter_on_winter_time_names_its_flag(read):
    days = Days(60, tz="Etc/GMT-1", first="2025-03-29", days=3)
    with pytest.raises(InputError, match=r"--stamps-tz UTC\+1"):
        read.load(days.text("Od;kWh", S + ";{kwh}"))
    check(read.load(days.text("Od;kWh", S + ";{kwh}"), stamps_tz="UTC+1"), days, "kwh")


def test_a_name_in_another_case_is_the_same_home(read):
    text = Days().text("home,start,kWh", f"Novak,{ISO},{{kwh}}", f"Eva,{ISO},{{other}}")
    table = read.load(text.replace("Novak", "NOVAK", 1))
    assert table.names == ["Novak", "Eva"] and not np.isnan(table.values).any()
    assert "line 2: 'NOVAK' is taken to be 'Novak'" in read.said
    assert read.load(text.replace("Novak", "Ｎｏｖａｋ.", 1)).names == ["Novak", "Eva"]
    assert read.load(text.replace("Eva", "NOVAK")).names == ["Novak", "NOVAK"]
    assert "'Novak' and 'NOVAK' are nearly one name" in read.said

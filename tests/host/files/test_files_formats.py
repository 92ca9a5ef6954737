"""Workbooks of every kind, NEM12, Green Button, sums with marked events, and `inspect`."""

import io
import zipfile
from datetime import datetime, time

import numpy as np
import openpyxl
import pytest
import xlwt

from flexmeter_host import files
from flexmeter_host.errors import InputError
from support.cli import flexmeter
from support.layouts import Days, ods

ISO = "{s:%Y-%m-%d %H:%M}"


def test_xls(read):
    book, out = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("Data")
    for column, name in enumerate(["Datum", "Od", "Výkon [kW]"]):
        sheet.write(2, column + 1, name)
    for row, clock in enumerate([time(18), time(18, 15)], 3):
        sheet.write(row, 1, datetime(2024, 1, 31), xlwt.easyxf(num_format_str="DD.MM.YYYY"))
        sheet.write(row, 2, clock, xlwt.easyxf(num_format_str="hh:mm"))
        sheet.write(row, 3, 1.234 * row)
    book.save(out)
    assert read.watts(out.getvalue()) == [3702, 4936]
    assert "from 2024-01-31T17:00:00Z" in read.said
    with pytest.raises(InputError, match="line 4: 3.702 .*beyond 1 kW"):
        read.load(out.getvalue(), max_kw=1)


def test_ods_with_the_empty_rows_that_libreoffice_adds(read):
    rows = [["start", "a"], [datetime(2024, 1, 31, 18), 1.234], [datetime(2024, 1, 31, 18, 15), 7]]
    assert read.watts(ods((row, 1) for row in rows)) == [1.234, 7]
    assert read.watts(ods([*((row, 1) for row in rows), ([None], 1_048_573)])) == [1.234, 7]


def test_a_zip_of_several_files_names_its_flag(read):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w") as archive:
        archive.writestr("about.txt", "Made up")
        archive.writestr("data.txt", "start,a\n2024-01-31 18:00,5\n")
    with pytest.raises(InputError, match="'data.txt', 'about.txt'; choose one with --sheet"):
        read.load(out.getvalue())
    assert read.watts(out.getvalue(), sheet="data.txt") == [5]


def nem12(*channels):
    lines = ["100,NEM12,202501160300,FROM,TO"]
    for suffix, unit, value, rest in channels:
        lines += [f"200,4100000001,E1E2B1Q1,1,{suffix},,77,{unit},30,"]
        lines += ["300,20250114," + f"{value}," * 48 + rest]
    return "\n".join([*lines, "900", ""])


def test_nem12_adds_its_elements_and_keeps_market_time(read):
    actual = "A,,,20250116030000,"
    varied = "V,,,20250116030000,\n400,1,47,A,,\n400,48,48,S14,79,"
    text = nem12(
        ("E1", "kWh", 0.5, varied),
        ("E2", "Wh", 100, actual),
        ("B1", "kWh", 0.2, actual),
        ("Q1", "kVArh", 9, actual),
    )
    assert read.watts(text, tz="Australia/Sydney") == [800] * 94 + [None] * 2
    assert "('4100000001') from 2025-01-13T14:00:00Z" in read.said
    with pytest.raises(InputError, match="line 3: this day does not have 48 values"):
        read.load(text.replace("0.5,", "", 1))


def test_green_button_follows_its_links(read):
    def entry(own, content, related=""):
        links = f'<link rel="self" href="{own}"/><link rel="related" href="{related}"/>'
        return f"<entry>{links}<content>{content}</content></entry>"

    entries = []
    kinds = [(1, 1, 72, -3, 900_000), (1, 19, 72, 0, 200), (2, 1, 169, 0, 5)]
    for n, (_, flow, unit, power, _) in enumerate(kinds):
        fields = f"<e:flowDirection>{flow}</e:flowDirection><e:uom>{unit}</e:uom>"
        fields += f"<e:powerOfTenMultiplier>{power}</e:powerOfTenMultiplier>"
        entries.append(entry(f"ReadingType/{n}", f"<e:ReadingType>{fields}</e:ReadingType>"))
    for n, (point, *_, value) in enumerate(kinds):
        period = "<e:duration>3600</e:duration><e:start>1736838000</e:start>"
        reading = f"<e:timePeriod>{period}</e:timePeriod><e:value>{value}</e:value>"
        block = (
            f"<e:IntervalBlock><e:IntervalReading>{reading}</e:IntervalReading></e:IntervalBlock>"
        )
        meter = f"UsagePoint/{point}/MeterReading/{n}"
        entries += [entry(meter, "", f"ReadingType/{n}"), entry(f"{meter}/IntervalBlock/1", block)]
    spaces = 'xmlns="http://www.w3.org/2005/Atom" xmlns:e="http://naesb.org/espi"'
    text = f"<feed {spaces}>{''.join(entries)}</feed>"
    assert read.watts(text) == [700] * 4
    with pytest.raises(InputError, match="not valid Green Button"):
        read.load(text[:-30])
    with pytest.raises(InputError, match="XML or HTML, but not Green Button"):
        read.load("<html><table><tr><td>1</td></tr></table></html>")


def sums(header, *templates):
    days = Days(60)
    for row in days.rows:
        homes, marked = 30 + row["n"] // 6, row["s"].day == 15 and 17 <= row["s"].hour < 20
        row |= {"homes": homes, "sum": row["kwh"] * homes, "mark": int(marked)}
        row |= {"kind": "CPR" if marked else "None", "near": int(16 <= row["s"].hour < 22)}
    return days, days.text(header, *templates)


@pytest.mark.parametrize(
    ("header", "row", "flags"),
    [
        ("start,total_kwh,n_homes,event", ISO + ",{sum},{homes},{mark}", {}),
        ("start,sum_kwh,count,is_event", ISO + ",{sum},{homes},{mark}", {}),
        ("start,mean_kwh,households,DR", ISO + ",{kwh},{homes},{mark}", {}),
        (
            "start,Viso kWh,Namai,Ivykis",
            ISO + ",{sum},{homes},{kind}",
            {"count_column": "Namai", "event_column": "Ivykis", "event_direction": "decrease"},
        ),
        (
            "substation,timestamp_local,connected_clients,connected_smart_tstats,"
            "average_inside_temperature,average_outside_temperature,average_wind_speed,date,day,hour,"
            "challenge_type,challenge_flag,pre_post_challenge_flag,is_weekend,hour_sin,"
            "total_energy_consumed",
            "A," + ISO + ",{homes},300,20.5,{t},{other},{s:%Y-%m-%d,%d,%H},{kind},{mark},{near},"
            "False,{other},{sum}",
            {"unit": "kWh"},
        ),
    ],
)
def test_a_table_of_sums_is_the_mean_home_with_its_events(read, header, row, flags):
    days, text = sums(header, row)
    inputs = files.read_inputs(read.file(text), options=read.options(**flags))
    np.testing.assert_allclose(inputs.load.values.T, [days.watts("kwh")], atol=0.01)
    event = ("20250115T1600Z", "2025-01-15T16:00:00Z", 12, "decrease")
    assert [found.id for found in inputs.events] == [event[0]]
    assert read.events(text, **flags) == [event]


def test_unknown_marks_give_no_events_and_name_their_flag(read):
    _, text = sums("start,kWh,event", ISO + ",{kwh},{kind}")
    assert files.read_inputs(read.file(text), options=read.options()).events == []
    assert "'CPR' for 'event' is an unknown mark" in read.said
    assert read.events(text, event_direction="increase")[0][2:] == (12, "increase")


def test_inspect_says_what_became_of_each_column(read, tmp_path):
    header = "From,EAN,Year,Import kWh,Export kWh,Gas m3,Status,Note"
    path = read.file(Days().text(header, ISO + ",871,2025,{taken},{fed},{other},OK,x"))
    done = flexmeter("inspect", path, "--tz", "Europe/Prague", "--plot", tmp_path / "load.svg")
    assert [line.strip() for line in done.stderr.splitlines() if line.startswith(" ")] == [
        "column 1, 'From': the stamps",
        "column 2, 'EAN': names the home or series of each row",
        "column 3, '871 Year': left out: is a part of the date or time",
        "column 4, '871 Import kWh': the load of '871': "
        "kWh per 15 min, stamped at the start (by the header)",
        "column 5, '871 Export kWh': subtracted from '871': "
        "kWh per 15 min, stamped at the start (by the header)",
        "column 6, '871 Gas m3': left out: measures something else (gas m3)",
        "column 7, 'Status': the status of each value",
        "column 8, 'Note': left out: holds words, not readings",
    ]
    assert read.watts(done.stdout, tz=None) == pytest.approx(Days().watts("net"))
    assert ">871<" in (tmp_path / "load.svg").read_text()


def test_inspect_prints_events_in_the_zone_that_they_state(read, tmp_path):
    path = read.file("Start (CET);End (CET);Direction\n1.7.2024 18:00;1.7.2024 19:00;down\n")
    done = flexmeter("inspect", path, "--kind", "events", "--plot", tmp_path / "events.png")
    assert done.stdout.splitlines() == [
        "id,start,end,direction",
        "20240701T1600Z,2024-07-01T16:00:00Z,2024-07-01T17:00:00Z,decrease",
    ]
    assert (tmp_path / "events.png").stat().st_size


def test_a_time_column_may_be_in_only_one_of_the_files(read):
    load = read.file(Days().text("start,a", ISO + ",{wh}"))
    weather = read.file(Days(60).text("Laikas,TA,TG", "{unix},{t},1"), "weather.csv")
    options = read.options(time_columns=("Laikas",), temperature_columns=("TA",))
    inputs = files.read_inputs(load, None, weather, options)
    assert inputs.temperature_of("a").tolist() == Days(60).slots("t")


def test_no_name_makes_a_workbook_invalid(tmp_path):
    names = ["a\ufffeb\uffff", "\ud800", "🏠" * 20_000]
    sheets = dict.fromkeys(["a/b:[c]?", "x" * 40, "X" * 40, ""], (names, []))
    files.write_xlsx(tmp_path / "out.xlsx", sheets)
    book = openpyxl.load_workbook(tmp_path / "out.xlsx")
    assert book.sheetnames == ["a b  c", "x" * 31, "X" * 25 + " (3)", "Sheet"]
    assert next(book.active.values) == ("a b ", " ", "🏠" * 16_383)

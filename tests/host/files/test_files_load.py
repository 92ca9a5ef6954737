"""Units, steps, layouts and counters all come out as mean W on the grid."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from flexmeter_host import files
from flexmeter_host.errors import InputError

MIDNIGHT = datetime(2024, 1, 15)


def series(header, values, step=15, first=0):
    stamps = (MIDNIGHT + timedelta(minutes=first + n * step) for n in range(len(values)))
    return header + "\n" + "".join(f"{t},{v}\n" for t, v in zip(stamps, values, strict=True))


@pytest.mark.parametrize(
    ("header", "value"),
    [("a", 2000), ("a [kW]", 2), ("a_kwh", 0.5), ("a (Wh)", 500), ("a in KW", 2), ("a_w", 2000)],
)
def test_units_come_from_the_header(read, header, value):
    table = read.load(series(f"start,{header}", [value] * 2))
    assert (table.names, table.values.tolist()) == (["a"], [[2000], [2000]])


def test_units_from_a_title_or_the_flag(read):
    assert read.watts("Values in kW\n" + series("start,a", [2])) == [2000]
    assert read.watts("Heat pumps of 8 kW\n" + series("start,a", [200])) == [200]
    with pytest.raises(InputError, match="--unit"):
        read.load(series("time,a", [2, 3]))
    assert read.watts(series("time,a", [2, 1]), unit="kwh") == [8000, 4000]
    assert "kWh per 15 min, stamped at the start" in read.said


@pytest.mark.parametrize(
    "names",
    [
        ["flat_w", "flat_e"],
        ["T1", "T2"],
        ["Quality Inn", "Max"],
        ["home", "house"],
        ["001", "1"],
        ["End house", "Day", "🏠"],
        ["Import Ltd", "Export Ltd"],
    ],
)
def test_homes_keep_their_names(read, names):
    row = ",".join(str(100 * n + 50) for n in range(len(names)))
    assert read.load(series(",".join(["start", *names]), [row] * 4)).names == names


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=30)
@given(st.sampled_from([1, 2, 5, 6, 10, 15, 20, 30, 60]), st.booleans(), st.randoms())
def test_energy_is_kept_at_any_step_edge_and_order(read, step, at_end, random):
    energy_wh = [random.randrange(500) for _ in range(120 // step)]
    header, *rows = series("stamp,a Wh", energy_wh, step, step * at_end).splitlines()
    random.shuffle(rows)
    edge = "end" if at_end else "start"
    table = read.load("\n".join([header, *rows]), stamps=edge, readings="interval")
    by_minute = np.repeat(np.array(energy_wh) * 60 / step, step)
    assert files.iso_stamp(table.start_s) == "2024-01-14T23:00:00Z"
    np.testing.assert_allclose(table.values[:, 0], by_minute.reshape(-1, 15).mean(1), atol=1e-5)


def test_an_interval_needs_half_of_its_minutes(read):
    assert read.watts(series("start,a", [100, "", 400, "", "", 900], step=5)) == [250, None]


def test_a_meter_may_change_its_step(read):
    text = series("start,a kWh", [1] * 30, 60) + series("", [0.25] * 30, 15, 30 * 60)
    assert read.watts(text) == [1000] * 150


def test_missing_rows_are_missing(read):
    assert read.watts(series("start,a", [1, 2, 3]) + "2024-01-15 01:15,4") == [
        *(1, 2, 3, None, None, 4)
    ]


def test_which_edge_a_stamp_marks(read):
    whole_day = read.load(series("time,a [W]", [7] * 96, first=15))
    assert files.iso_stamp(whole_day.start_s) == "2024-01-14T23:00:00Z"
    assert read.load(series("Interval end,a [W]", [7] * 2, first=15)).start_s == whole_day.start_s
    with pytest.raises(InputError, match="--stamps start or --stamps end"):
        read.load(series("time,a [W]", [7] * 4, first=600))


@pytest.mark.parametrize("last", [("00:15", "00:30"), ("00:14", "00:29"), ("00:14:59", "00:29:59")])
def test_both_ends_of_each_interval(read, last):
    rows = f"2024-01-15,00:00,{last[0]},0.5,kWh\n2024-01-15,00:15,{last[1]},0.25,kWh\n"
    assert read.watts("DATE,START TIME,END TIME,USAGE,UNITS\n" + rows) == [2000, 1000]


def test_numbered_homes_one_after_the_other(read):
    text = series("start,home,power_kw", ["1,2"] * 4 + ["2,3"] * 4)
    assert read.load(text).names == ["1", "2"]


def test_a_portal_with_both_flows(read):
    text = "Datum;+A/1 [kW];Status;Datum;-A/1 [kW];Status\n" + "".join(
        f"15.01.2024 {clock};1,000;OK;15.01.2024 {clock};0,250;{status}\n"
        for clock, status in [("10:15", "OK"), ("10:30", "neznámá hodnota")]
    )
    assert read.watts(text) == [750, None]
    assert read.watts(text, exports="ignore") == [1000, 1000]


def test_a_long_table(read):
    rows = [
        f"{home},2024-01-15 00:{m:02},{m + int(home)},kW" for m in (15, 0) for home in ("07", "7")
    ]
    table = read.load("\n".join(["Meter ID,start,value,unit", *rows]))
    assert (table.names, table.values.tolist()) == (["07", "7"], [[7000, 7000], [22000, 22000]])


def test_a_long_table_under_any_column_name(read):
    rows = [f"2024-01-15 00:{m:02},{who},{m}" for who in "ab" for m in (0, 15)]
    assert read.load("\n".join(["start,who,power_w", *rows])).names == ["a", "b"]


def test_tariffs_add_up_and_export_counts_against_them(read):
    text = "From,Register,Volume,Unit\n" + "".join(
        f"2024-01-15 {clock},{register},{kwh},kWh\n"
        for clock, tariff, taken, fed in [("06:45", "Night", 0.5, 0), ("07:00", "Day", 0.25, 0.5)]
        for register, kwh in [(f"Offtake {tariff}", taken), (f"Injection {tariff}", fed)]
    )
    assert read.watts(text) == [2000, -1000]
    assert read.watts(text, exports="ignore") == [2000, 1000]


def test_totals_are_not_counted_twice(read):
    phases = "start,Import L1 W,Import L2 W"
    assert read.watts(series(phases, ["1,2", "1,"])) == [3, None]
    assert read.watts(series(phases + ",Import W", ["1,2,3"])) == [3]
    assert read.load(series("start,a,b,Total", ["1,2,3"])).names == ["a", "b"]


def test_two_quantities_of_one_meter_name_their_flag(read):
    text = series("start,Power (W),Energy (Wh),Voltage (V)", ["400,100,230"] * 2)
    with pytest.raises(InputError, match="--column"):
        read.load(text)
    assert read.watts(text, columns=("energy",)) == [400, 400]


def test_a_status_can_void_a_value(read):
    text = series("start,a [kW],Status", ["1,OK", "0,unknown value", "2,estimated"])
    assert read.watts(text) == [1000, None, None]


@pytest.mark.parametrize(
    ("counts", "power_w"),
    [
        ([8000, 8001, 8001, 8003], [4000, 0, 8000]),
        ([8000, 8001, 0, 8003, 8004], [4000, 4000, 4000, 4000]),
        ([0, 8001, 8002, 8003], [4000, 4000]),
        ([8000, 8001, 8002, 0], [4000, 4000, None]),
        ([8000, 8001, 8000.99, 8002], [4000, 2000, 2000]),
        ([8000, 8001, 8040, 8003, 8004], [4000, 4000, 4000, 4000]),
        ([8000, 8001, 8002, 0.5, 1.5], [4000, 4000, None, 4000]),
        ([8000, 8001, 9000, 9001], [4000, None, 4000]),
        ([8000, 8001, "", "", "", "", 8006, 8007], [4000, *[None] * 5, 4000]),
    ],
    ids=[
        *("plain", "zero", "zero first", "zero last", "step back", "spike", "reset"),
        *("new meter", "gap"),
    ],
)
def test_counters_give_no_phantom_energy(read, counts, power_w):
    assert read.watts(series("time,a kWh", counts)) == power_w
    assert "running counters in kWh" in read.said


def test_a_counter_that_restarts_often(read):
    counts = [0, 1, 2, 3, 0, 1, 2, 3, 4]
    assert read.watts(series("time,a kWh", counts), readings="counter") == [
        *(4000, 4000, 4000, None, 4000, 4000, 4000, 4000)
    ]


def test_a_short_rise_may_or_may_not_be_a_counter(read):
    text = series("start,a kWh", [0.1, 0.2, 0.4, 0.5])
    with pytest.raises(InputError, match="--readings counter or --readings interval"):
        read.load(text)
    assert read.watts(text, readings="counter") == [400, 800, 400]
    assert read.watts(text, readings="interval") == [400, 800, 1600, 2000]


def test_a_history_export_is_a_change_log(read):
    text = (
        "entity_id,state,last_changed\n"
        "sensor.pump_power,1000,2024-01-15T00:00:00.120Z\n"
        "sensor.pump_power,2000,2024-01-15T00:10:00.500Z\n"
        "sensor.pump_power,unavailable,2024-01-15T00:16:00.000Z\n"
        "sensor.outdoor_temperature,3.5,2024-01-15T00:00:00.000Z\n"
    )
    inputs = files.read_inputs(read.file(text), options=read.options())
    np.testing.assert_allclose(inputs.load.values[:, 0], [4000 / 3, np.nan], atol=1e-3)
    assert inputs.temperature_of("sensor.pump_power")[0] == 3.5

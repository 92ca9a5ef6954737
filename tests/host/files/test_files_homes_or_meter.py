"""Columns of homes stay homes, and a layout that the evidence leaves open is asked about."""

import numpy as np
import pytest

from flexmeter_host.errors import InputError
from support.layouts import ISO, Days, S, check

# The cause, the flags that the message names and that then give the field, and the layout.
ASKED = {
    "tariffs in an unknown language": (
        *("take turns", {"layout": "meter"}, "kwh"),
        *("Laikas;Diena (kWh);Naktis (kWh)", S + ";{high};{low}"),
    ),
    "export in an unknown language": (
        *("take turns", {"export_columns": ("Atiduota",)}, "net"),
        *("Laikas;Paimta (kWh);Atiduota (kWh)", S + ";{taken};{fed}"),
    ),
    "unknown labels in rows": (
        *("take turns", {"export_columns": ("Atiduota",)}, "net"),
        *("Laikas;Kryptis;kWh", S + ";Paimta;{taken}", S + ";Atiduota;{fed}"),
    ),
    "unknown codes in rows": (
        *("do not say how", {"columns": ("X1",)}, "kwh"),
        *("EAN;From;Code;kWh", f"8710;{S};X1;{{kwh}}", f"8710;{S};X2;{{other}}"),
    ),
    "an unknown column beside a register": (
        *("only some are named", {"columns": ("Verbrauch",)}, "kwh"),
        *("Von;Verbrauch [kWh];Allgemein [kWh]", S + ";{kwh};{other}"),
    ),
    "an unknown column beside feed-in": (
        *("only some are named", {"layout": "meter", "unit": "kWh"}, "net"),
        *("From;Paimta;Export kWh", S + ";{taken};{fed}"),
    ),
    "an unknown counter": (
        *("counts up", {"columns": ("Kiekis",)}, "kwh"),
        *("From;Rodmuo (kWh);Kiekis (kWh)", S + ";{kwh_count};{kwh}"),
    ),
    "an unknown total": (
        *("sum of the others", {"columns": ("Viso",)}, "kwh"),
        *("From;Viso (kWh);X (kWh);Y (kWh);Z (kWh)", S + ";{kwh};{a};{b};{c}"),
    ),
    "a total that is none": (
        *("not their total", {"layout": "meter"}, "kwh"),
        *("From,Usage kWh,Usage night kWh", ISO + ",{high},{low}"),
    ),
    "two points, one of them feed-in": (
        *("only feed-in", {"layout": "meter"}, "net"),
        *("EAN;From;Type;kWh", f"871;{S};Import;{{taken}}", f"872;{S};Export;{{fed}}"),
    ),
    "consumption behind the meter": (
        *("own production", {"exports": "ignore"}, "kwh"),
        *("From,Consumption kWh,Production kWh,Export kWh", ISO + ",{kwh},{sun},{fed}"),
    ),
    "two tables of the same length": (
        *("side by side", {"time_columns": ("3",)}, "kwh"),
        *("From,kWh,From,kWh", "{u:%Y-%m-%d %H:%M},{other}," + ISO + ",{kwh}"),
    ),
    "stamps under an unknown name": (
        *("no column of dates", {"time_columns": ("Laikas",), "stamps": "start"}, "kwh"),
        *("Laikas,kWh", "{unix},{kwh}"),
    ),
}


@pytest.mark.parametrize("name", ASKED)
def test_what_the_evidence_leaves_open_is_asked_and_the_flag_works(read, name):
    cause, flags, field, *layout = ASKED[name]
    days = Days(60)
    with pytest.raises(InputError, match=cause) as refusal:
        read.load(days.text(*layout))
    assert "--" + next(iter(flags)).removesuffix("s").replace("_", "-") in str(refusal.value)
    check(read.load(days.text(*layout), **flags), days, field)


@pytest.mark.parametrize(
    ("header", "flags", "names"),
    [
        ("time,Novak [kW],Svoboda [kW]", {}, ["Novak", "Svoboda"]),
        ("time,Max [kW],Eva [kW]", {}, ["Max", "Eva"]),
        ("time,House 1,House 2", {"unit": "kW"}, ["House 1", "House 2"]),
        ("time,Meter 1 kW,Meter 2 kW", {}, ["Meter 1", "Meter 2"]),
        ("time,Flat T1 kW,Flat T2 kW", {}, ["Flat T1", "Flat T2"]),
        ("time,a import kW,b import kW", {}, ["a", "b"]),
        ("time,a_power_kw,b_power_kw", {}, ["a_power", "b_power"]),
        ("start,Gas Street 4,Dr Novak", {}, ["Gas Street 4", "Dr Novak"]),
        ("start,Blind,Hora", {}, ["Blind", "Hora"]),
        ("start,solar,active", {}, ["solar", "active"]),
        ("time,heat pump [kWh],water heater [kWh]", {}, ["heat pump", "water heater"]),
        ("time,Water Lane 4 [kW],Mill [kW]", {}, ["Water Lane 4", "Mill"]),
        ("time,T1 kW,T2 kW", {"layout": "homes"}, ["T1", "T2"]),
    ],
)
def test_homes_stay_homes(read, header, flags, names):
    assert read.load(Days().text(header, ISO + ",{kw},{other}"), **flags).names == names


@pytest.mark.parametrize(
    ("header", "one", "two"),
    [
        ("home,type", "a,solar", "b,gas"),
        ("customer,heating", "a,gas", "b,electric"),
        ("name", "Solar house", "Grid"),
        ("who", "high", "low"),
        ("entity_id", "sensor.grid_power", "sensor.heat_pump_power"),
    ],
)
def test_homes_in_rows_stay_homes(read, header, one, two):
    text = Days().text(f"{header},start,kW", f"{one},{ISO},{{kw}}", f"{two},{ISO},{{other}}")
    assert read.load(text).names == [one.split(",")[0], two.split(",")[0]]


def test_each_home_of_a_table_has_its_own_registers(read):
    days = Days(60)
    header = "start,a import kWh,a export kWh,b import T1 kWh,b import T2 kWh"
    table = read.load(days.text(header, ISO + ",{taken},{fed},{high},{low}"))
    assert table.names == ["a", "b"]
    np.testing.assert_allclose(table.values.T, [days.watts("net"), days.watts("kwh")], atol=0.1)

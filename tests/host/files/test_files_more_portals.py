"""Inverters, sub-meters, energy sharing and rarer spellings of a sign, a unit or a zone."""

import numpy as np
import pytest

from flexmeter_host.errors import InputError
from flexmeter_host.settlement.price_file import read_prices
from support.layouts import Days

S, E, ISO = "{s:%d.%m.%Y %H:%M}", "{e:%d.%m.%Y %H:%M}", "{s:%Y-%m-%d %H:%M}"
UTC = "{u:%Y-%m-%d %H:%M}"


def check(table, days, expected, first=0):
    assert (len(table.names), table.start_s) == (1, days.start.timestamp() + first * 900)
    np.testing.assert_allclose(table.values[:, 0], expected[first:], atol=0.02)


# The field that is the load, the header, and each quarter of an hour's rows.
METERS = {
    "an inverter's other columns": (
        *("net", "Time,Usage (kWh),Diverted (kWh),Grid purchase (kWh),Grid feedin (kWh)"),
        ISO + ",{kwh},{a},{taken},{fed}",
    ),
    "import for the home and for its battery": (
        "kwh",
        "timestamp,Grid to battery,Grid to consumers\nEurope/Prague (+01:00),kWh,kWh",
        ISO + ",{a},{a}",
    ),
    "an inverter's meters": (
        *("net", "Time,Export Meter E (kWh),Import Meter E (kWh),Inv1 Eac (kWh)"),
        ISO + ",{fed},{taken},{sun}",
    ),
    "measured beside registered": (
        *("kwh", "Data;Hora;Consumo medido na IC (kW);Consumo registado (kW)"),
        "{e:%Y/%m/%d;%H:%M};{kw};{kw}",
    ),
    "a controlled load": ("kwh", "From,Import (kWh),Controlled load (kWh)", ISO + ",{high},{low}"),
    "mains beside circuits": (
        "kwh",
        "Time Bucket (Europe/Prague),Vue-Mains_A (kWhs),Vue-Mains_B (kWhs),Vue-Oven (kWhs)",
        ISO + ",{a},{a},{c}",
    ),
    "consumption with a minus sign": (
        *("kwh", "Datum;Cas od;Cas do;IN-8591-O;OUT-8591-O"),
        "{s:%d.%m.%Y;%H:%M};{e:%H:%M};-{kwh};-{a}",
    ),
    "generation as the direction": ("-kwh", "Energierichtung;Erzeugung\nVon;kWh", S + ";{kwh}"),
    "an OBIS code in the title": ("-kwh", "OBIS;1-1:2.29.0\nVon;Wert [kWh]", S + ";{kwh}"),
    "production at Enedis": (
        *("-kwh", "Identifiant PRM;Grandeur metier;Unite\n0123;Production;kW\nHorodate;Valeur"),
        E + ";{kw}",
    ),
    "feed-in at Netz NÖ": ("-kwh", "Messzeitpunkt;Gemessene Menge (kWh)", E + ";{kwh}"),
    "sold in Swedish": ("-kwh", "Datum;Såld el (kWh)", S + ";{kwh}"),
    "Australian channels": ("net", "From,E1 (kWh),B1 (kWh)", ISO + ",{kwh},{sun}"),
    "a number beside registers in rows": (
        *("net", "Von;Konto;Richtung;Wert [kWh/kvar]"),
        *(S + ";4711;Bezug;{taken}", S + ";4711;Einspeisung;{fed}"),
    ),
    "last year's values": ("kwh", "From,This year (kWh),Last year (kWh)", ISO + ",{kwh},{other}"),
    "the step in the name": ("kwh", "Von;Leistung [kW] (15 min)", S + ";{kw}"),
    "UTC in the title": ("kwh", "Load profile (UTC)\nStart,kWh", UTC + ",{kwh}"),
}


@pytest.mark.parametrize("name", METERS)
def test_a_meter(read, name):
    field, *layout = METERS[name]
    days = Days()
    check(read.load(days.text(*layout)), days, days.watts(field))


@pytest.mark.parametrize(
    ("cause", "flags", "field", "header", "row"),
    [
        (
            *("--export-column 'Delivered", {"export_columns": ("Delivered",)}, "net"),
            *("From,Consumed (kWh),Delivered (kWh)", ISO + ",{taken},{fed}"),
        ),
        (
            *("beside appliances.*--column", {"columns": ("Total",)}, "kwh"),
            *("From,Total (kWh),Heat pump (kWh),Boiler (kWh)", ISO + ",{kwh},{a},{b}"),
        ),
        (
            *("--layout meter", {"layout": "meter"}, "kwh"),
            *("From,Energy A (kWh),Energy B (kWh),Energy Total (kWh)", ISO + ",{a},{a},{kwh}"),
        ),
        (
            *("whole supply.*--column", {"columns": ("mains",)}, "kwh"),
            *("From,Device ID,kWh", f"{ISO},mains,{{kwh}}\n{ISO},a1b2,{{a}}"),
        ),
    ],
)
def test_the_reader_asks_and_the_flag_works(read, cause, flags, field, header, row):
    days = Days()
    with pytest.raises(InputError, match=cause):
        read.load(days.text(header, row))
    check(read.load(days.text(header, row), **flags), days, days.watts(field))


def test_the_quarters_of_an_hour_are_no_homes(read):
    days = Days()
    for row in days.rows:
        row |= {"hour": row["s"].hour + 1, "quarter": row["n0"] % 4 + 1}
    for period in ("quarter", "n"):
        text = days.text("Date,Hour,Interval,kWh", f"{{s:%Y-%m-%d}},{{hour}},{{{period}}},{{kwh}}")
        check(read.load(text), days, days.watts("kwh"))


def test_an_hour_may_end_at_minute_59(read):
    days = Days(60)
    check(read.load(days.text("Data;kWh", "{s:%Y-%m-%d %H}:59;{kwh}")), days, days.watts("kwh"))


def test_home_assistant_gives_a_sum_the_start_of_its_hour(read):
    days = Days(60)
    text = days.text("statistic_id,unit,start,sum", f"sensor.energy,kWh,{ISO},{{kwh_count}}")
    check(read.load(text), days, days.watts("kwh"), first=4)


def test_home_assistants_energy_panel(read):
    days = Days(60)
    rows = {
        "entity_id,type,unit": "{u:%Y-%m-%dT%H:%M:%S.000Z}",
        "sensor.p1_in,grid_consumption,kWh": "{taken:.3f}",
        "sensor.p1_out,grid_return,kWh": "{fed:.3f}",
        "sensor.roof,solar_production,kWh": "{sun:.3f}",
        "sensor.car,device_consumption,kWh": "{a:.3f}",
        ",calculated_total_consumption,kWh": "{kwh:.3f}",
    }
    lines = [",".join([k, *(v.format(**row) for row in days.rows)]) for k, v in rows.items()]
    check(read.load("\n".join([*lines, ""])), days, days.watts("net"))


def test_tables_of_each_flow_one_below_another(read):
    days = Days(60)
    parts = {"Phase A": "a", "Phase B": "a", "Total": "kwh", "Returned energy\nTotal": "sun"}
    text = "\n".join(days.text(f"{k}\nTime, kWh", f"{S} , {{{v}}}") for k, v in parts.items())
    check(read.load(text), days, days.watts("net"))


def test_a_day_above_its_times_newest_first(read):
    days = Days(30)
    lines = ["Date et heure;Puissance atteinte (W)"]
    for row in reversed(days.rows):
        lines += [f"{row['s']:%d/%m/%Y};"] * (row["n"] == 48)
        lines.append(f"{row['e']:%H:%M:%S};{row['wh'] * 2}")
    check(read.load("\n".join([*lines, ""])), days, days.watts("kwh"))


@pytest.mark.parametrize("name", ["Zeit (MEZ ohne Sommerzeit)", "Tid(norsk normaltid)"])
def test_winter_time_in_summer(read, name):
    days = Days(60, "Etc/GMT-1", "2025-07-14")
    check(read.temperature(days.text(f"{name};Temp", S + ";{t}")), days, days.slots("t"))


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("time,H_sun,T2m", "{u:%Y%m%d:%H%M},0,{t}"),
        ("valid_time,t2m,latitude", UTC + ",{kelvin},50"),
        ("numer_sta;date;t;td", "07005;{u:%Y%m%d%H%M%S};{kelvin};270"),
        ("STATION,DATE,REPORT_TYPE,TMP", f'115180,{UTC},FM-12,"{{tenths:+05d}},1"'),
        (
            "Data;Hora UTC;Temperatura do ar (°C);Ponto de orvalho (°C)",
            "{u:%Y/%m/%d;%H%M} UTC;{t};-9",
        ),
        ("Time,tempf,humidity", ISO + ",{f},30"),
        ("Year,m,d,Time,Time zone,Air temperature (degC)", "{u:%Y,%m,%d,%H:%M},UTC,{t}"),
        (
            "Source,Time Zone,Local Time Zone\nNSRDB,0,1\nYear,Month,Day,Hour,Minute,Temperature",
            "{u:%Y,%m,%d,%H,%M},{t}",
        ),
    ],
)
def test_weather(read, header, row):
    days = Days(60)
    for values in days.rows:
        values["kelvin"] = values["t"] + 273.15
    check(read.temperature(days.text(header, row)), days, days.slots("t"))


@pytest.mark.parametrize(
    ("header", "rows", "columns", "per_kwh"),
    [
        ("Date;Prix (centimes/kWh)", [";{price}"], (), 0.01),
        ("Zeit;Preis [Rappen/kWh]", [";{price}"], (), 0.01),
        ("Time;LBMP ($/MWHr)", [";{price}"], (), 0.001),
        ("Time;Area;DKK/MWh;EUR/MWh", [";DK1;7;{price}", ";DK2;8;9"], ("DK1", "EUR/MWh"), 0.001),
    ],
)
def test_prices(read, header, rows, columns, per_kwh):
    days = Days(60)
    path = read.file(days.text(header, *(ISO + row for row in rows)))
    found = read_prices(path, read.options(columns=columns)).per_kwh.values()
    np.testing.assert_allclose([*map(float, found)], days.slots("price", per_kwh))


def test_a_homes_name_may_be_a_word(read):
    days = Days()
    assert read.load(days.text("start,Gas,Novak", ISO + ",{wh},{volume}")).names == ["Gas", "Novak"]
    assert read.load(days.text("start,Gas,Novak", ISO + ",{other},{wh}")).names == ["Novak"]
    long = days.text("start,id,power_w", ISO + ",Price,{wh}", ISO + ",Smith,{volume}")
    assert read.load(long).names == ["Price", "Smith"]
    wide = days.text("time,Windsor,York", ISO + ",{wh},{volume}")
    assert read.load(wide, unit="W").names == ["Windsor", "York"]


def test_a_long_tables_title_and_footer_head_no_flows(read):
    days = Days()
    rows = (ISO + ",a,{wh}", ISO + ",b,{volume}")
    table = read.load(days.text("Data export\nstart,home,power_w", *rows, below="End of total\n"))
    assert table.column("a").tolist() == days.slots("wh")

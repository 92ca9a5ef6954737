"""One meter in many portals' layouts is one home, with each flow counted once."""

import numpy as np
import pytest

from flexmeter_host.errors import InputError
from support.layouts import Days

S, E, ISO = "{s:%d.%m.%Y %H:%M}", "{e:%d.%m.%Y %H:%M}", "{s:%Y-%m-%d %H:%M}"
KWH = {"unit": "kWh"}

# The step, the field that is the load, the flags, the header, and each interval's rows.
METERS = {
    "energy beside power": (15, "kwh", {}, "Datum;kWh;kW;Status", S + ";{kwh};{kw};VALID"),
    "an energy community": (
        *(15, "kwh", {}),
        "Messzeitpunkt;Verbrauch (kWh);Qualität;Restnetzbezug (kWh);Qualität EG;"
        "Eigendeckung (kWh);Ideeller Anteil (kWh);Eigendeckung erneuerb. Energie (kWh)",
        E + ";{kwh};L1;{a};L1;{a};{b};{c}",
    ),
    "an empty column of substitutes": (
        *(15, "kwh", {}),
        *("Datum von;Datum bis;Energiemenge in kWh;Ersatzwert", f"{S};{E};{{kwh}};"),
    ),
    "a counter beside from and to": (
        *(15, "kwh", {}),
        "Start;Ende;Zählerstand (kWh) - Verbrauch;Vorschub (kWh) - Verbrauch",
        f"{S};{E};{{kwh_count}};{{kwh}}",
    ),
    "only a counter beside from and to": (
        *(15, "kwh", {"first": 1}),
        *("Von;Bis;Zählerstand [kWh]", f"{S};{E};{{kwh_count}}"),
    ),
    "a counter shows the edge": (
        *(60, "kwh", {}),
        *("Zeit;Zählerstand [kWh];Verbrauch [kWh]", S + ";{kwh_before};{kwh}"),
    ),
    "compound headers": (
        *(15, "kwh", {}),
        "Anlagennummer;Zählpunkt;Tarif;Verbrauchszeitraum Beginn;Verbrauchszeitraum Ende;Verbrauch;"
        "Einheit;Messwert: VAL...gemessen, EST...rechnerisch ermittelt",
        f"123456;AT001;T{{tariff}};{S};{E};{{kwh}};KWH;VAL",
    ),
    "four columns of time": (
        *(15, "kwh", {}),
        "Startdatum;Startuhrzeit;Enddatum;Enduhrzeit;Verbrauch (in kWh); Status",
        "{s:%d.%m.%Y;%H:%M};{e:%d.%m.%Y;%H:%M};{kwh};Gültig",
    ),
    "OBIS codes in rows": (
        *(15, "net", {}),
        "Zeitstempel String;Obiscode;Wert (kWh);Angezeigter Zeitraum",
        *(E + ";1.8.0;{taken};14.01.2025 - 15.01.2025", E + ";2.8.0;{fed};14.01.2025 - 15.01.2025"),
    ),
    "OBIS codes in headers": (
        *(15, "net", {}),
        "Ende;1-1:1.29.0 [kWh];1-1:2.29.0 [kWh];1-1:5.29.0 [kvarh]",
        E + ";{taken};{fed};{other}",
    ),
    "feed-in by the title": (
        *(15, "-kwh", {}),
        *("Lieferrichtung: Einspeisung;\nBeginn;Wert [kWh]", S + ";{kwh}"),
    ),
    "a title that only says export": (
        *(15, "kwh", {}),
        *("Data export\nExported;20.01.2025\nBeginn;Wert [kWh]", S + ";{kwh}"),
    ),
    "two metering points": (
        *(15, "net", {}),
        "Datum;Zeit von;Zeit bis;AT001 - Verbrauch [kWh];AT002 - Einspeiser [kWh]",
        "{s:%d.%m.%Y;%H:%M};{e:%H:%M};{taken};{fed}",
    ),
    "the longer table on the right": (
        *(15, "kwh", {}),
        *("kWh;;;kWh;;\nDATE_FROM;DATE_TO;VALUE;DATE_FROM;DATE_TO;VALUE", f";;;{S};{E};{{kwh}}"),
    ),
    "hour numbers and surplus": (
        *(60, "net", {}),
        "CUPS;Fecha;Hora;AE_kWh;AS_KWh;AE_AUTOCONS_kWh;REAL/ESTIMADO",
        "ES001;{s:%d/%m/%Y};{n};{taken};{fed};{other};R",
    ),
    "hours to 24:00": (
        *(60, "net", {}),
        "cups;fecha;hora;consumo_kWh;metodoObtencion;energiaVertida_kWh",
        "ES001;{s:%Y/%m/%d};{e24};{taken};Real;{fed}",
    ),
    "a column for the season": (
        *(60, "kwh", {}),
        *("CUPS;FECHA-HORA;INV / VER;CONSUMO Wh;GENERACION Wh", "ES1;{e:%Y/%m/%d %H:%M};0;{wh};0"),
    ),
    "two columns of labels": (
        *(60, "net", {}),
        "Data; Strefa; Wartość kWh;Rodzaj;",
        "{s:%Y-%m-%d} {e24};T{tariff};{taken};pobrana po zbilansowaniu;",
        "{s:%Y-%m-%d} {e24};T{tariff};{fed};oddana po zbilansowaniu;",
    ),
    "net beside its parts": (
        *(15, "net", {}),
        "Name,A Home\nUOM,kWh\nReading Start,1/14/2025 00:00\nTotal Usage,12.5\n"
        "Meter Number,Date,Start Time,Duration,Consumption,Generation,Net",
        "0512,{s:%m/%d/%Y,%I:%M %p},15,{taken},{fed},{net}",
    ),
    "import, export and cost": (
        *(15, "net", {}),
        "Name,A Home\nAccount Number,12\n\n"
        "TYPE,DATE,START TIME,END TIME,IMPORT (kWh),EXPORT (kWh),COST,NOTES",
        "Electric usage,{s:%Y-%m-%d,%H:%M},{e:%H:%M},{taken},{fed},$0.12,",
    ),
    "values before stamps": (
        *(30, "kwh", {}),
        "Consumption (kwh), Estimated Cost Inc. Tax (p), Standing Charge Inc. Tax (p), Start, End",
        "{kwh}, {price}, 1.02, {s:%Y-%m-%dT%H:%M:%S%z}, {e:%Y-%m-%dT%H:%M:%S%z}",
    ),
    "an inverter's four flows": (
        *(15, "net", KWH),
        "Date/Time,Energy Produced,Energy Consumed,Exported to Grid,Imported from Grid,"
        "Stored in batteries",
        ISO + ",{sun},{kwh},{fed},{taken},0",
    ),
    "production is not load": (
        *(15, "kwh", {}),
        *(
            "Time,Production (kWh),Consumption (kWh),Self consumption (kWh)",
            ISO + ",{sun},{kwh},{a}",
        ),
    ),
    "counters with peaks": (
        *(15, "kwh", {"first": 1}),
        "time,Import T1 kWh,Import T2 kWh,Export T1 kWh,Export T2 kWh,L1 max W,L2 max W",
        "{e:%Y-%m-%d %H:%M},{high_count},{low_count},12.5,0,{wh},{wh}",
    ),
    "bare tariffs": (60, "kwh", {}, "Datum;HT [kWh];NT [kWh]", S + ";{high};{low}"),
    "tariffs and their total": (
        *(60, "kwh", {}),
        *("Datum;VT [kWh];NT [kWh];Celkem [kWh]", S + ";{high};{low};{kwh}"),
    ),
    "bare phases": (15, "kwh", {}, "time,L1 (kWh),L2 (kWh),L3 (kWh)", ISO + ",{a},{b},{c}"),
    "phases in rows": (
        *(15, "kwh", {}),
        *("start,phase,kWh", ISO + ",L1,{a}", ISO + ",L2,{b}", ISO + ",L3,{c}"),
    ),
    "sensors of one meter": (
        *(60, "kwh", {}),
        "statistic_id,unit,start,value",
        *(f"sensor.energy_consumed_tariff_1,kWh,{ISO},{{high}}",),
        *(f"sensor.energy_consumed_tariff_2,kWh,{ISO},{{low}}",),
        *(f"sensor.gas_consumed,m³,{ISO},{{other}}",),
    ),
    "gas in kWh": (
        *(60, "kwh", {}),
        *("Timestamp,Electricity (kWh),Gas (kWh)", ISO + ",{kwh},{other}"),
    ),
    "numbers that are no readings": (
        *(60, "kwh", {}),
        "start,Meter number,Year,Month,Weekday,Usage kWh,Spare,Block",
        ISO + ",4711,2025,1,{s:%w},{kwh},,{tariff}",
    ),
    "a long number under any name": (
        *(60, "kwh", KWH),
        *("Laikas;Objektas;Kiekis;Pastaba", S + ";10203040;{kwh};"),
    ),
    "from and to under any name": (15, "kwh", {}, "Nuo;Iki;Kiekis (kWh)", f"{S};{E};{{kwh}}"),
    "a unit before the name": (
        *(60, "kwh", {}),
        *("Fra;Til;KWH 60 Forbruk;Kvalitet", f"{S};{E};{{kwh}};Målt"),
    ),
    "a price and a temperature": (
        *(60, "kwh", {}),
        "Aikaväli;Kulutus (kWh);Spot-hinta (snt/kWh);Lämpötila (°C)",
        "{s:%d.%m.%Y} klo {s:%H.%M};{kwh};{price};{t}",
    ),
    "settlement periods": (
        *(30, "kwh", {}),
        *("MPAN,Settlement Date,Settlement Period,kWh", "120001,{s:%d/%m/%Y},{n},{kwh}"),
    ),
    "hours from 0": (60, "kwh", {}, "Datum;Stunde;Verbrauch [kWh]", "{s:%d.%m.%Y};{n0};{kwh}"),
    "a range beside a date": (
        *(15, "kwh", {}),
        *("Datum;Čas;Odběr [kWh]", "{s:%d.%m.%Y;%H:%M}-{e:%H:%M};{kwh}"),
    ),
    "a range after a date": (15, "kwh", {}, "Periode;kWh", S + "-{e:%H:%M};{kwh}"),
    "the parts of a date": (
        *(15, "kwh", {}),
        *("Year,Month,Day,Hour,Minute,Load (kW)", "{s:%Y,%m,%d,%H,%M},{kw}"),
    ),
    "midnight under the old date": (
        *(15, "kwh", {}),
        *("Datum;Zeit;Bezug [kWh]", "{s:%d.%m.%Y};{e:%H:%M};{kwh}"),
    ),
    "a weekday after the date": (60, "kwh", {}, "Von;kWh", "{s:%d.%m.%Y (%a) %H:%M};{kwh}"),
    "UTC beside local time": (
        *(60, "kwh", {}),
        *("HourDK;HourUTC;ConsumptionkWh", ISO + ";{u:%Y-%m-%d %H:%M};{kwh}"),
    ),
    "a zone in the title": (
        *(60, "kwh", {}),
        *("Time zone:,America/New_York\nstart,kWh", "{york:%Y-%m-%d %H:%M},{kwh}"),
    ),
    "a column of zones": (60, "kwh", {}, "start,Time zone,kWh", "{u:%Y-%m-%d %H:%M},UTC,{kwh}"),
    "the period of the export in each row": (
        *(60, "kwh", {}),
        *("Start date,End date,Timestamp,kWh", "2025-01-14,2025-01-15," + ISO + ",{kwh}"),
    ),
    "a column for when each value was revised": (
        *(15, "net", {}),
        "ESIID,USAGE_DATE,REVISION_DATE,USAGE_START_TIME,USAGE_END_TIME,USAGE_KWH,FLOW",
        "1044,{s:%m/%d/%Y},{e:%m/%d/%Y} 07:3{tariff},{s:%H:%M},{e:%H:%M},{taken},Consumption",
        "1044,{s:%m/%d/%Y},{e:%m/%d/%Y} 07:3{tariff},{s:%H:%M},{e:%H:%M},{fed},Surplus Generation",
    ),
    "production that is feed-in": (
        *(60, "net", {}),
        "Fra;Målenavn;Volum;Enhet",
        *(S + ";KWH 60 Forbruk;{taken};kWh", S + ";KWH 60 Produksjon;{fed};kWh"),
    ),
    "readings at the start and the end": (
        *(60, "kwh", {}),
        *("From,Reading Start,Reading End,Usage,Unit", ISO + ",{kwh_before},{kwh_count},{kwh},kWh"),
    ),
    "a word that needs its opposite": (
        *(60, "net", {}),
        *("Von;Bezug [kWh];Lieferung [kWh]", S + ";{kwh};{sun}"),
    ),
    "phases by letter": (
        *(15, "kwh", {"unit": "kWh"}),
        "timestamp,a_total_act_energy,a_total_act_ret_energy,b_total_act_energy,a_fund_act_energy",
        "{unix},{a},0,{a},{other}",
    ),
    "an empty column beside registers in rows": (
        *(15, "net", {}),
        "Van;EAN-code;Meter;Metertype;Register;Volume;Eenheid;Validatiestatus;Omschrijving",
        S + ';="54144";1SAG;Digitale meter;Afname Dag;{taken};kWh;Uitgelezen;',
        S + ';="54144";1SAG;Digitale meter;Injectie Dag;{fed};kWh;Uitgelezen;',
    ),
    "feed-in by a second row of the header": (
        *(15, "-kwh", {}),
        *("Datum;AT0051\n;Einspeisung\n;kWh", E + ";{kwh}"),
    ),
    "a column of offsets": (60, "kwh", {}, "Start,utc_offset,kWh", "{u:%Y-%m-%d %H:%M},0,{kwh}"),
    "names over groups of columns": (
        *(60, "net", {}),
        *(",Import,,Export,\nFrom,T1 kWh,T2 kWh,T1 kWh,T2 kWh", ISO + ",{taken},0,0,{fed}"),
    ),
}


def check(table, days, field, first=0):
    assert len(table.names) == 1
    assert table.start_s == days.start.timestamp() + first * days.step * 60
    expected = days.watts(field)[first * days.step // 15 :]
    np.testing.assert_allclose(table.values[:, 0], expected, atol=1.3)


@pytest.mark.parametrize("name", METERS)
def test_a_meter_is_one_home(read, name):
    step, field, flags, *layout = METERS[name]
    days, flags = Days(step), dict(flags)
    first = flags.pop("first", 0)
    check(read.load(days.text(*layout), **flags), days, field, first)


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

"""One meter in many portals' layouts is one home, with each flow counted once."""

import pytest

from support.layouts import ISO, Days, E, S, check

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


@pytest.mark.parametrize("name", METERS)
def test_a_meter_is_one_home(read, name):
    step, field, flags, *layout = METERS[name]
    days, flags = Days(step), dict(flags)
    first = flags.pop("first", 0)
    check(read.load(days.text(*layout), **flags), days, field, first)

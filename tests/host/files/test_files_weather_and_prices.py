"""Weather services' and power exchanges' layouts: the right column, unit and zone."""

import numpy as np
import pytest

from flexmeter_host.errors import InputError
from flexmeter_host.settlement.price_file import read_prices
from support.layouts import Days

ISO, UTC, S, E = (
    "{s:%Y-%m-%d %H:%M}",
    "{u:%Y-%m-%d %H:%M}",
    "{s:%d.%m.%Y %H:%M}",
    "{e:%d.%m.%Y %H:%M}",
)

WEATHER = {
    "tables in the title and notes beside": (
        "Stationsnamn;Stationsnummer\nNorra;97400\n\nParameternamn;Enhet\nLufttemperatur;celsius\n"
        "Tidsperiod (fr.o.m);Tidsperiod (t.o.m);Höjd\n"
        "1996-10-01 00:00:00;2026-10-31 23:00:00;43.1\n\n"
        "Datum;Tid (UTC);Lufttemperatur;Kvalitet;;Tidsutsnitt:",
        "{u:%Y-%m-%d;%H:%M:%S};{t};G;;",
    ),
    "the parts of a date, and a zone": (
        "Vuosi,Kk,Pv,Klo,Aikavyöhyke,Ilman lämpötila (degC),Kastepistelämpötila (degC)",
        "{u:%Y,%m,%d,%H:%M},UTC,{t},-9",
    ),
    "a mean beside its extremes": (
        "Havaintoasema,Vuosi,Kuukausi,Päivä,Aika [Paikallinen aika],Lämpötilan keskiarvo [°C],"
        "Ylin lämpötila [°C],Alin lämpötila [°C]",
        "Kumpula,{s:%Y,%m,%d,%H:%M},{t},9,-9",
    ),
    "many quantities": (
        "name,datetime,temp,feelslike,dew,humidity,precip,windspeed,conditions",
        "Praha," + ISO + ",{t},-8,-9,80,0,{other},Overcast",
    ),
    "Unix time beside text": (
        "dt,dt_iso,timezone,city_name,lat,lon,temp,dew_point,feels_like,temp_min,temp_max",
        "{unix}," + UTC + ":00 +0000 UTC,3600,Praha,50.1,14.4,{t},-9,-8,-7,7",
    ),
    "a station's codes": (
        "station_abbr;reference_timestamp;tre200h0;tre200hn;ure200h0",
        "SMA;{u:%d.%m.%Y %H:%M};{t};-9;80",
    ),
    "ten digits": (
        "NUM_POSTE;NOM_USUEL;AAAAMMJJHH;RR1;T;QT;TD",
        "75114001;X;{u:%Y%m%d%H};0;{t};1;-9",
    ),
    "an offset in each stamp": ("time,station,rf,tl", "{u:%Y-%m-%dT%H:%M}+00:00,105,80,{t}"),
    "Fahrenheit": ("station,valid(UTC),tmpf,dwpf", "LKPR," + UTC + ",{f},M"),
    "a zone in a sentence": (
        "-BEGIN HEADER-\nDates (month/day/year): 01/13/2025 through 01/15/2025 in UTC\n"
        "T2M     Temperature at 2 Meters (C)\n-END HEADER-\nYEAR,MO,DY,HR,T2M,WS2M",
        "{u:%Y,%m,%d,%H},{t},3.1",
    ),
    "a zone in the legend": ("date: Date and Time (utc)\n\ndate,rain,temp", UTC + ",0,{t}"),
    "local time beside another": ("time,local_time,t2m", f"{UTC},{ISO},{{t}}"),
    "elements in rows": ("STATION,ELEMENT,DT,VAL", f"7,T,{UTC}Z,{{t}}", f"7,H,{UTC}Z,35"),
    "standard time": (
        "Station Name,Climate ID,Date/Time (LST),Year,Month,Day,Time (LST),Temp (°C),Temp Flag,"
        "Dew Point Temp (°C),Rel Hum (%)",
        "X,6158," + ISO + ",{s:%Y,%m,%d,%H:%M},{t},,-9,80",
    ),
    "quantities in rows": (
        "station,time,parameter,value",
        *(f"7,{ISO},air_temperature,{{t}}", f"7,{ISO},humidity,80"),
    ),
    "a title of keys and values": (
        "location,Basel\nlat,47.5\nvariable,Temperature\nunit,°C\nlevel,2 m\ntimezone,UTC\n"
        "timestamp,Basel Temperature [2 m]",
        "{u:%Y%m%dT%H%M},{t}",
    ),
    "a station's name in each row": (
        "Navn;Stasjon;Tid(norsk normaltid);Lufttemperatur",
        "Blindern;SN18700;" + S + ";{t}",
    ),
}


def check_celsius(table, days):
    assert (table.start_s, len(table.names)) == (days.start.timestamp(), 1)
    np.testing.assert_allclose(table.values[:, 0], days.slots("t"), atol=1e-3)


@pytest.mark.parametrize("name", WEATHER)
def test_a_weather_service(read, name):
    days = Days(60)
    check_celsius(read.temperature(days.text(*WEATHER[name])), days)


def test_unknown_columns_of_weather_name_their_flag(read):
    days = Days(60)
    text = days.text("time,TA,TG,wind", UTC + ",{t},3,4")
    with pytest.raises(InputError, match="'TA', 'TG'; choose one with --temperature-column"):
        read.temperature(text)
    check_celsius(read.temperature(text, temperature_columns=("ta",), temperature_tz="UTC"), days)
    with pytest.raises(InputError, match="no column of temperature"):
        read.temperature(days.text("time,humidity,consumption", UTC + ",40,{kwh}"))


# The step, the currency, the flags, and the layout.
PRICES = {
    "hours 1 to 24": (
        *(60, "EUR", {}),
        "Den;Hodina;Cena (EUR/MWh);Množství (MWh);Saldo DT (MWh);Export (MWh)",
        "{s:%d.%m.%Y};{n};{price};{volume};-3,5;12",
    ),
    "periods and ranges": (
        *(15, "EUR", {}),
        "Den;Perioda;Časový interval;15 min cena (EUR/MWh);Množství (MWh)",
        "{s:%d.%m.%Y};{n};{s:%H:%M}-{e24};{price};{volume}",
    ),
    "empty columns of another market": (
        *(15, "EUR", {}),
        '"MTU (UTC)","Area","Sequence","Day-ahead Price (EUR/MWh)","Intraday Period (UTC)",'
        '"Intraday Price (EUR/MWh)"',
        '"{u:%d/%m/%Y %H:%M:%S} - {v:%d/%m/%Y %H:%M:%S}","BZN|CZ","No Sequence","{price}","",""',
    ),
    "rows quoted whole": (
        *(60, "EUR", {}),
        *('"MTU (CET/CEST),""Price (EUR/MWh)"""', f'"{S} - {E},""{{price}}"""'),
    ),
    "a column of currencies": (
        *(60, "CZK", {}),
        *("start,price_per_mwh,currency", ISO + ",{price},CZK"),
    ),
    "currencies in rows": (
        *(60, "EUR", {"columns": ("EUR",)}),
        *("start,price_per_mwh,currency", ISO + ",{volume},CZK", ISO + ",{price},EUR"),
    ),
    "areas in rows": (
        *(60, "DKK", {"columns": ("DK2 SpotPriceDKK",), "unit": "MWh"}),
        "HourUTC;HourDK;PriceArea;SpotPriceDKK;SpotPriceEUR",
        *(f"{UTC};{ISO};DK1;1,5;2,5", f"{UTC};{ISO};DK2;{{price}};2,5"),
    ),
    "a zone beside each time": (
        *(60, "EUR", {}),
        "Datum;von;Zeitzone von;bis;Zeitzone bis;Spotmarktpreis in EUR/MWh",
        "{u:%d.%m.%Y;%H:%M};UTC;{v:%H:%M};UTC;{price}",
    ),
    "Unix time beside another country's clock": (
        *(60, None, {"unit": "MWh"}),
        *("Ajatempel (UTC);Kuupäev;NPS Eesti", "{unix};{york:%d.%m.%Y %H:%M};{price}"),
    ),
    "a compact date": (
        *(60, "PLN", {"unit": "MWh"}),
        *("Currency: PLN\nData;Godzina;RCE", "{s:%Y%m%d};{n};{price}"),
    ),
    "delivery from and to": (
        *(60, "EUR", {"unit": "MWh"}),
        "Delivery Start (CET);Delivery End (CET);NO1 Price (EUR);NO1 Buy (MW)",
        f"{S};{E};{{price}};{{volume}}",
    ),
    "a zone in brackets": (
        *(60, "EUR", {}),
        'Date (GMT+1),Day Ahead Auction (CZ)\n,"Price (EUR/MWh, EUR/tCO2)"',
        "{s:%Y-%m-%dT%H:%M%z},{price}",
    ),
    "a country in each row": (
        *(60, "EUR", {}),
        "Country,ISO3 Code,Datetime (UTC),Datetime (Local),Price (EUR/MWhe)",
        f"Czechia,CZE,{UTC},{ISO},{{price}}",
    ),
}


def check_prices(found, days):
    assert min(found.per_kwh) == days.start.timestamp()
    np.testing.assert_allclose([*map(float, found.per_kwh.values())], days.slots("price", 1e-3))


def prices(read, text, **flags):
    return read_prices(read.file(text), read.options(**flags))


@pytest.mark.parametrize("first", ["2025-01-14", "2025-10-25"])
@pytest.mark.parametrize("name", PRICES)
def test_an_exchange(read, name, first):
    step, currency, flags, *layout = PRICES[name]
    days = Days(step, first=first)
    found = prices(read, days.text(*layout), **flags)
    check_prices(found, days)
    assert found.currency == currency


def test_a_days_report_has_its_date_in_the_title(read):
    days = Days(60, first="2025-10-26", days=1)
    title = "Výsledky denního trhu - 26.10.2025\nIndex;EUR/MWh\nBASE LOAD;81,5\nPEAK LOAD;99,1\n\n"
    text = days.text(title + "Hodina;Cena (EUR/MWh);Množství (MWh)", "{n};{price};{volume}")
    check_prices(prices(read, text + "Celkem;;4711\n"), days)
    low, high = min(days.slots("price")), max(days.slots("price"))
    assert "25 prices per MWh (EUR)" in read.said
    assert f"column 'Cena (EUR/MWh)', ranging from {low} to {high}" in read.said


@pytest.mark.parametrize(
    ("header", "cells", "flags", "message"),
    [
        ("start,Zählerstand (kWh)", "{kwh_count}", {}, "no column of prices"),
        ("start,kWh", "{kwh}", {"unit": "kWh"}, "no column of prices"),
        ("start,Volume (MWh)", "{volume}", {}, "no column of prices"),
        ("start,value,unit", "{kwh},kWh", {}, "no column of prices"),
        ("Prices in EUR/MWh\nstart,Traded volume", "{volume}", {}, "no column of prices"),
        ("start,Kiekis", "{kwh_count}", {"unit": "kWh"}, "only rises"),
        ("start,Cost (EUR)", "{other}", {"unit": "kWh"}, "no column of prices"),
        ("start,Price EUR/MWh,Currency", "{price},CZK", {}, "in CZK and in EUR"),
    ],
)
def test_what_is_no_price_is_refused(read, header, cells, flags, message):
    with pytest.raises(InputError, match=message):
        prices(read, Days(60).text(header, f"{ISO},{cells}"), **flags)


@pytest.mark.parametrize("code", ["-9999", "-9999.00", "-999", "99999"])
def test_a_code_for_no_value_is_no_price(read, code):
    text = Days(60).text("start,EUR/MWh", ISO + ",{price}", below=f"2025-01-16 00:00,{code}\n")
    with pytest.raises(InputError, match="line 50: .*no value.*--skip-bad"):
        prices(read, text)
    check_prices(prices(read, text, skip_bad=True), Days(60))


def test_one_hour_with_only_its_first_quarter_is_a_gap(read):
    lines = Days().text("start,EUR/MWh", ISO + ",{price}").splitlines()
    lines[6:9] = [line[:17] for line in lines[6:9]]
    assert len(prices(read, "\n".join(lines)).per_kwh) == 192 - 3

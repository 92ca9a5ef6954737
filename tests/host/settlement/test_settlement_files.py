"""Tariffs and prices as users write them."""

import json
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flexmeter_host.errors import InputError
from flexmeter_host.files import ReadOptions
from flexmeter_host.settlement.price_file import read_prices
from flexmeter_host.settlement.tariff_file import parse_tariff, read_tariff, tariff_fields
from support.fleet import HOUR, MONDAY
from support.paths import ROOT
from support.portable import utc
from support.settling import HOURLY, REBATE, prices, terms


def read(folder, text, **options):
    path = folder / "prices.csv"
    path.write_text(text, encoding="utf-8")
    return read_prices(path, ReadOptions(tz="Europe/Prague", note=lambda _: None, **options))


def hourly(header, *cells, separator=","):
    rows = (f"2022-03-07 {18 + n}:00{separator}{cell}" for n, cell in enumerate(cells))
    return "\n".join([header, *rows, ""])


@pytest.mark.parametrize("kind", ["rebate", "hourly", "shared-savings"])
def test_the_examples_read_and_store(kind):
    tariff = read_tariff(ROOT / "deploy" / f"tariff-{kind}.example.json")
    assert tariff.kind == kind.replace("-", "_")
    assert parse_tariff(json.dumps(tariff_fields(tariff))) == tariff


@pytest.mark.parametrize("rate", ["0.25", '"0.25"', '" 0,25 "', "2.5e-1", "0.2500000000000000"])
def test_a_rate_in_any_spelling(tmp_path, rate):
    path = tmp_path / "tariff.json"
    path.write_text(f'{{"Kind": "REBATE", "currency": "eur", "rate_per_kwh": {rate}}}', "utf-16")
    assert read_tariff(path) == REBATE


def test_whole_numbers_and_names_in_any_spelling():
    given = {"decimals": "4", "rebound_hours": 2.0, "name": " Zima\xa0👩\u200d🔧"}
    tariff = parse_tariff(json.dumps({"kind": "hourly", "currency": "CZK"} | given))
    assert (tariff.decimals, tariff.rebound_hours, tariff.name) == (4, 2, "Zima 👩\u200d🔧")


@pytest.mark.parametrize(
    ("rest", "message"),
    [
        ("", "rate_per_kwh: is missing"),
        (', "rate_per_kwh": -1', "rate_per_kwh: must be a number from 0"),
        (', "rate_per_kwh": NaN', "must be a number"),
        (', "rate_per_kwh": true', "must be a number"),
        (', "rate_per_kwh": 1e999999999', "must be a number"),
        (', "rate_per_kwh": 0.1000000000000001', "up to 12 decimals"),
        (', "rate_per_kwh": "1,250"', "in two ways"),
        (', "rate_per_kwh": 0,25', "line 1: .*fix the JSON"),
        (', "rate_per_kwh": 1, "rate_per_kwh": 2', "given twice"),
        (', "rate_per_kwh": 1, "share": 1', "share: unknown key"),
        (', "rate_per_kwh": 1, "decimals": 2.5', "decimals: must be a whole number"),
        (', "rate_per_kwh": 1, "name": "\\u001b[2J"', "name: must be plain text"),
        (', "rate_per_kwh": 1, "tariff_version": 2', "tariff_version"),
        (', "name": ' + "[" * 9000, "fix the JSON"),
        (" " * 30_000, "is it the tariff"),
    ],
    ids=lambda text: text[:30],
)
def test_a_bad_tariff_is_refused_by_key(rest, message):
    with pytest.raises(InputError, match=f"^mine.json: .*{message}"):
        parse_tariff(f'{{"kind": "rebate", "currency": "EUR"{rest}}}', "mine.json")


@pytest.mark.parametrize(
    ("text", "options", "currency"),
    [
        (hourly("start,price_per_kwh", "0.08507", "-0.0012"), {}, None),
        (hourly("start,price_eur_per_mwh", "85.07", "-1.2"), {}, "EUR"),
        (hourly("start,SpotPriceDKK/MWh", "85.07", "-1.2"), {}, "DKK"),
        (hourly("Čas;Cena (Kč/MWh)", "85,07", "−1,20", separator=";"), {}, "CZK"),
        (hourly("Zeit;Preis [ct/kWh]", "8,507", "-0,12", separator=";"), {}, None),
        (hourly("start,Preis øre/kWh", "8.507", "-0.12"), {}, None),
        (hourly("start,price p/kWh", "8.507", "-0.12"), {}, "GBP"),
        (hourly("(c) The market: EUR/kWh\nstart,price", "0.08507", "-0.0012"), {}, "EUR"),
        (hourly("start,price per MWh", "€85.07", "-€1.20"), {}, "EUR"),
        (hourly("start;cena za MWh", "85,07 Kč", "-1,20 Kč", separator=";"), {}, "CZK"),
        (hourly("start,price (€/kWh)", "0.08507", "(0.0012)"), {}, "EUR"),
        (hourly("start,volume_mwh,price", "7,0.08507", "9,-0.0012"), {"unit": "kwh"}, None),
        (hourly("start,price,unit", "85.07,EUR/MWh", "-1.2,EUR/MWh"), {}, "EUR"),
        (hourly("Prices in EUR/MWh\nstart,price", "85.07", "-1.2"), {}, "EUR"),
        (hourly("start,DE,CZ", "1,85.07", "2,-1.2"), {"unit": "MWh", "columns": ("cz",)}, None),
        ("end,price/MWh\n2022-03-07T18:00Z,85.07\n2022-03-07T19:00Z,-1.2\n", {}, None),
        (
            '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|CZ"\n'
            '"07.03.2022 18:00 - 07.03.2022 19:00","85.07","EUR"\n'
            '"07.03.2022 19:00 - 07.03.2022 20:00","-1.20","EUR"\n',
            {},
            "EUR",
        ),
    ],
)
def test_prices_in_any_spelling(tmp_path, text, options, currency):
    found = read(tmp_path, text, **options)
    assert (found.per_kwh, found.currency) == (prices("0.08507", "-0.0012").per_kwh, currency)


@settings(max_examples=10)
@given(st.lists(st.decimals(-9999, 9999, places=9), min_size=6, max_size=6))
def test_prices_stay_exact(tmp_path_factory, values):
    text = hourly("start,price_per_kwh", *(f"{value:f}" for value in values))
    assert read(tmp_path_factory.mktemp("exact"), text).per_kwh == prices(*values).per_kwh


@pytest.mark.parametrize(
    ("day", "hours", "offset_h"),
    [("2022-03-27", [0, 1, 3, 4], 1), ("2022-10-30", [0, 1, 2, 2, 3], 2)],
)
def test_clock_changes(tmp_path, day, hours, offset_h):
    rows = "".join(f"{day} {hour:02}:00,{n}\n" for n, hour in enumerate(hours))
    found = read(tmp_path, "start,price_per_kwh\n" + rows).per_kwh
    start_s = utc(day) - offset_h * HOUR
    assert found == {start_s + 900 * n: n // 4 for n in range(4 * len(hours))}


def test_quarter_hours(tmp_path):
    rows = "".join(f"2022-03-07 01:{15 * n:02},{n}\n" for n in range(4))
    found = read(tmp_path, "start,price_per_kwh\n" + rows).per_kwh
    assert found == {MONDAY + 900 * n: n for n in range(4)}


@pytest.mark.parametrize("gap", ["", "2022-03-07 20:00,\n", "2022-03-07 20:00,n/a\n"])
def test_a_price_does_not_hold_over_a_missing_hour(tmp_path, gap):
    text = hourly("start,price_per_kwh", 1, 1, 2, 1, 1).replace("2022-03-07 20:00,2\n", gap)
    missing = read(tmp_path, text).missing(MONDAY + 17 * HOUR, MONDAY + 22 * HOUR)
    assert missing == [MONDAY + 19 * HOUR + 900 * n for n in range(4)]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (hourly("start,price", 1, 2), {}, "line 1: the prices have no unit"),
        (hourly("start,price_per_mwh", 1, 2), {"unit": "kWh"}, "header says MWh"),
        (hourly("start,price", 1, 2), {"unit": "W"}, "--unit 'W' is unknown"),
        (hourly("start,price a,price b", "1,2", "1,2"), {}, "choose the prices with --column"),
        (hourly("start,price_per_kwh", 1, "dear", 3), {}, "line 3: 'dear'"),
        (hourly("start,price_per_kwh", "€1", "£1"), {}, "line 2: '€1'"),
        (hourly("start,price_per_kwh", 1, "1e9"), {}, "line 3: .* is over"),
        (hourly("start,price_per_kwh", 1, "inf"), {}, "line 3: "),
        (hourly("start,price_per_kwh", "", ""), {}, "no prices"),
        (hourly("start;price_per_mwh", "1.234", "2.345", separator=";"), {}, "--decimal"),
        (hourly("start,price_per_kwh", 1, 2) + "2022-03-07 18:00,3\n", {}, "line 4: .*line 2"),
        ("start,price/kWh\n2022-03-07 18:00,1\n2022-03-07 18:05,1\n", {}, "quarter of an hour"),
        (
            "time,price/kWh\n2022-03-07 01:00,1\n2022-03-07 02:00,1\n2022-03-08 00:00,1\n",
            {},
            "--st",
        ),
        ("date,hour,price/kWh\n" + "2022-03-07,1,1\n2022-03-07,2,5\n", {}, "from 0 or from 1"),
    ],
)
def test_doubtful_prices_are_refused(tmp_path, text, options, message):
    with pytest.raises(InputError, match=f"prices.csv: .*{message}"):
        read(tmp_path, text, **options)


def test_terms_that_do_not_fit_together(tmp_path):
    crowns = read(tmp_path, hourly("start,CZK/MWh", 1, 2))
    for message, arguments in {
        "prices are in CZK and the tariff is in EUR": (0, 0, HOURLY, crowns),
        "needs prices": (0, 0, HOURLY),
        "uses no prices": (0, 0, REBATE, prices(Decimal(1))),
        "must not be before the first": (1, 0),
        "at most 366 days": (0, 366),
    }.items():
        with pytest.raises(InputError, match=message):
            terms(*arguments)

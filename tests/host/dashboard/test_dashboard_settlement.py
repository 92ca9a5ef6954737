"""Settlement through the API."""

import base64
import csv
import gzip
import io
import re

import openpyxl
import pytest

DAY = {"first_day": "2022-03-07", "last_day": "2022-03-07"}
REBATE = DAY | {"tariff": {"kind": "rebate", "currency": "EUR", "rate_per_kwh": "0.25"}}


def hourly(text, name="../spot.csv"):
    prices = {"name": name, "base64": base64.b64encode(text.encode()).decode()}
    return DAY | {"tariff": {"kind": "hourly", "currency": "EUR"}, "prices": prices}


def test_a_period_is_previewed_closed_and_exported(api):
    preview = api.post("/settlement/preview?search=B", json=REBATE).json()
    assert preview["period"]["total"] == "0.80"
    assert [(s["home"], s["total"]) for s in preview["statements"]["items"]] == [("b", "0.40")]
    assert api.post("/settlement/periods", json=REBATE).status_code == 400
    assert api.post("/settlement/periods", json=REBATE | {"expect_total": "1"}).status_code == 409
    assert api.get("/settlement/periods").json() == []

    closing = REBATE | {"expect_total": "0.80"}
    assert [api.post("/settlement/periods", json=closing).status_code for _ in "12"] == [201, 409]
    period = "/settlement/periods/2022-03-07"
    assert api.get(f"{period}/statements?limit=1").json()["total"] == 5
    [line] = api.get(f"{period}/statements/c").json()["lines"]
    assert "not measured" in api.get("/settlement/reasons").json()[line["reason"]]
    assert [each["total"] for each in api.get("/settlement/homes/a").json()] == ["0.40"]

    answer = api.get(f"{period}/export")
    assert 'filename="settlement-2022-03-07.csv"' in answer.headers["content-disposition"]
    totals = [row["total"] for row in csv.DictReader(io.StringIO(answer.text))]
    assert totals == ["0.40", "0.40", "0.00", "0.00", "0.00"]
    book = openpyxl.load_workbook(
        io.BytesIO(api.get(f"{period}/export?format=xlsx&home=a").content)
    )
    assert [row[1] for row in book["Statements"].values] == ["home", "a"]
    assert api.get(f"{period}/export?home=../x").status_code == 400


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (hourly("start,price_eur_per_mwh\n2022-03-07 18:00,dear\n"), "../spot.csv"),
        (hourly("PK\x03\x04 torn", "spot.xlsx"), "spot.xlsx"),
        (hourly("") | {"prices": {"name": "x", "base64": "a"}}, "prices.base64"),
        (hourly("") | {"prices": None}, "needs prices"),
        (DAY | {"tariff": {"kind": "rebate", "currency": "EUR"}}, "rate_per_kwh"),
        (REBATE | {"last_day": "2022-03-01"}, "last day"),
    ],
)
def test_bad_terms_are_refused_and_name_no_path_of_the_server(api, body, words):
    answer = api.post("/settlement/preview", json=body)
    assert answer.status_code == 400 and words in answer.json()["error"]
    assert "tmp" not in answer.text


def test_a_preview_names_the_prices_that_it_used(api):
    rows = "".join(f"2022-03-07T{hour:02}:00Z,{hour},{100 + hour},EUR\n" for hour in range(24))
    body = hourly("start,DE per MWh,CZ per MWh,currency\n" + rows)
    body |= {"first_day": "2022-03-08", "last_day": "2022-03-08"}
    assert "with `column`" in api.post("/settlement/preview", json=body).json()["error"]
    body["prices"]["column"] = "CZ"
    notes = " ".join(api.post("/settlement/preview", json=body).json()["notes"])
    assert "per MWh (EUR)" in notes and "CZ per MWh', ranging from 100 to 123" in notes


@pytest.mark.parametrize("currency", ["CZK", "$", "kr"])
def test_prices_in_another_currency_are_refused(api, currency):
    body = hourly(f"start,price_per_kwh,currency\n2022-03-07 18:00,2,{currency}\n")
    error = api.post("/settlement/preview", json=body).json()["error"]
    assert f"prices are in {currency} and the tariff is in EUR" in error


def test_an_upload_that_unpacks_without_end_is_refused(api):
    body = hourly("", "prices.csv.gz")
    body["prices"]["base64"] = base64.b64encode(gzip.compress(b"\n" * 10**7) * 70).decode()
    answer = api.post("/settlement/preview", json=body)
    assert answer.status_code == 400 and "limit of 32 MiB" in answer.json()["error"]


def test_an_upload_takes_each_flag_that_a_refusal_of_prices_can_name(api):
    rows = "".join(f"03/08/2022 {hour:02}:00;{100 + hour};\n" for hour in range(24))
    body = hourly("start;price EUR/MWh;\n" + rows.replace(";103;", ";dear;"))
    body |= {"first_day": "2022-03-08", "last_day": "2022-03-08"}
    asked = []
    for cure in ({"date_order": "mdy"}, {"skip_bad": True}):
        asked += re.findall(r"`(\w+)", api.post("/settlement/preview", json=body).json()["error"])
        body["prices"] |= cure
    assert set(asked) == {"date_order", "skip_bad"}
    body["prices"] |= {"time_column": "start", "stamps_tz": "UTC", "decimal": "point"}
    body["prices"] |= {"step_minutes": 60, "repeated_hour": "missing", "encoding": "cp1250"}
    notes = api.post("/settlement/preview", json=body).json()["notes"]
    assert "23 prices per MWh (EUR) from 2022-03-08T00:00:00Z" in notes[-1]

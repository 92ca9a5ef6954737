"""Events and temperature, alone and together with load."""

import numpy as np
import pytest

from flexmeter_host import files
from flexmeter_host.errors import InputError

EVENTS = "id,start,end,direction\n01,2024-01-31T22:00Z,2024-02-01T00:00Z,decrease\n"
LOAD = "start,a,b\n2024-01-15T00:00Z,1,2\n2024-01-15T00:15Z,3,4\n"


@pytest.mark.parametrize(
    "text",
    [
        EVENTS,
        EVENTS + EVENTS,
        "Winter\n\nDirection;Event ID;Start time;End time\nDECREASE;01;31.1.24 23:00;1.2.24 1:00\n",
        "id,date,from,to,direction\n01,1/31/2024,11:00 PM,1:00 AM,Down\n",
        "id,start date,start time,end date,end time,direction\n"
        "01,31/01/2024,23:00,01/02/2024,01:00,decrease\n",
        "id,start_utc,end_utc,direction,end user\n01,2024-01-31 22:00,2024-01-31 24:00,down,x\n",
    ],
)
def test_event_spellings(read, text):
    assert read.events(text) == [("01", "2024-01-31T22:00:00Z", 8, "decrease")]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("b,2024-01-31T23:00Z,2024-02-01T01:00Z,increase", "'b' overlaps '01' on line 2"),
        ("01,2024-03-01T10:00Z,2024-03-01T11:00Z,increase", "the id '01' is also on line 2"),
        ("b,2024-03-01T10:05Z,2024-03-01T11:00Z,increase", "start: must be on a quarter"),
        ("b,2024-03-01T10:00Z,2024-03-01T09:00Z,increase", "end: must be after start"),
        ("b,2024-03-01T10:00Z,,increase", "the event needs both"),
        ("b,2024-03-01T10:00Z,2024-03-01T11:00Z,sideways", "the direction is 'sideways'"),
        ("b,2024-10-27 02:00,2024-10-27 04:00,increase", ".* occurs twice"),
        ("b,2024-03-31 02:00,2024-03-31 04:00,increase", ".* never occurs"),
    ],
)
def test_a_bad_event_is_refused_with_its_line(read, row, message):
    with pytest.raises(InputError, match=f"line 3: {message}"):
        read.events(EVENTS + row)


def test_touching_events_come_in_order_and_get_names(read):
    found = read.events(EVENTS + ",2024-01-31T21:00Z,2024-01-31T22:00Z,increase")
    assert [event[0] for event in found] == ["20240131T2100Z", "01"]


def test_hourly_fahrenheit(read):
    text = "time,Humidity (%),Temp (°F)\n2024-01-15 07:00,80,32\n2024-01-15 08:00,80,50\n"
    assert read.temperature(text).values[:, 0].tolist() == [0] * 4 + [10] * 4


def test_a_logged_temperature_goes_stale_after_six_hours(read):
    text = "time,temp\n2024-01-15 00:00,1\n2024-01-15 00:05,4\n2024-01-15 12:00,2\n"
    celsius = read.temperature(text).values[:, 0]
    assert celsius[:24].tolist() == [3] + [4] * 23
    assert np.isnan(celsius[24:48]).all()


def test_impossible_temperatures(read):
    with pytest.raises(InputError, match="line 2: -300 .*--temperature-unit"):
        read.temperature("start,temperature_c\n2024-01-15 00:00,-300\n")
    with pytest.raises(InputError, match="too hot for °C"):
        read.temperature("start,temperature\n2024-01-15 00:00,50\n")


def test_temperature_is_aligned_and_matched_to_homes(read):
    def inputs(text):
        return files.read_inputs(read.file(LOAD), None, read.file(text, "t.csv"), read.options())

    shared = inputs("start,temperature_c\n2024-01-15T00:15Z,5\n2024-01-15T00:30Z,6\n")
    np.testing.assert_array_equal(shared.temperature_of("b"), [np.nan, 5])
    own = inputs("start,A\n2024-01-14T23:45Z,5\n2024-01-15T00:00Z,6\n")
    np.testing.assert_array_equal(own.temperature_of("a"), [6, np.nan])
    assert own.temperature_of("b") is None
    assert "no temperature for 'b'" in read.said
    with pytest.raises(InputError, match="none of 'x', 'y' is a home"):
        inputs("start,x,y\n2024-01-15T00:15Z,5,6\n")


def test_the_czech_pilots_table_holds_all_three(read):
    text = "DT,out_temp,req,hp0_t,hp1_f\n" + "".join(
        f"2022-01-10 07:{15 * n:02}:00,-{n}.5,{request},{n}.25,NA\n"
        for n, request in enumerate([0, 1, 1, 2])
    )
    inputs = files.read_inputs(read.file(text), options=read.options())
    assert files.iso_stamp(inputs.load.start_s) == "2022-01-10T05:45:00Z"
    assert (inputs.load.names, inputs.controls) == (["hp0_t", "hp1_f"], ["hp1_f"])
    assert inputs.load.column("hp0_t").tolist() == [250, 1250, 2250, 3250]
    assert inputs.temperature_of("hp0_t").tolist() == [-0.5, -1.5, -2.5, -3.5]
    assert [(e.id, e.slots, e.direction) for e in inputs.events] == [
        ("20220110T0600Z", 2, "decrease"),
        ("20220110T0630Z", 1, "increase"),
    ]
    assert [event[0] for event in read.events(text)] == [event.id for event in inputs.events]
    with pytest.raises(InputError, match="line 5: 3 for 'req'"):
        files.read_inputs(read.file(text.replace(",2,", ",3,")), options=read.options())

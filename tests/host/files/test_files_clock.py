"""Local stamps across both clock changes."""

import random
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from flexmeter_host.errors import InputError

PRAGUE = ZoneInfo("Europe/Prague")
SPRING, AUTUMN = datetime(2023, 3, 25, 22, tzinfo=UTC), datetime(2023, 10, 28, 22, tzinfo=UTC)


def rows(first, step=15, edge="start", hours=6):
    lines = []
    for n in range(hours * 60 // step):
        start, length = first + timedelta(minutes=n * step), timedelta(minutes=step)
        stamp = {
            "start": start.astimezone(PRAGUE),
            "end": (start + length).astimezone(PRAGUE),
            "end by the old clock": start.astimezone(PRAGUE).replace(tzinfo=None) + length,
        }[edge]
        lines.append(f"{stamp:%d.%m.%Y %H:%M},{n + 1}")
    return lines


def table(lines, edge="start"):
    return "\n".join([f"{edge.split()[0]},a [W]", *lines])


@pytest.mark.parametrize("first", [SPRING, AUTUMN], ids=["spring", "autumn"])
@pytest.mark.parametrize("edge", ["start", "end", "end by the old clock"])
@pytest.mark.parametrize("step", [15, 60])
@pytest.mark.parametrize("direction", [1, -1], ids=["oldest first", "newest first"])
def test_every_interval_lands_in_its_place(read, first, edge, step, direction):
    load = read.load(table(rows(first, step, edge)[::direction], edge))
    assert load.start_s == first.timestamp()
    assert load.values[:, 0].tolist() == [n * 15 // step + 1 for n in range(24)]


def test_rows_sorted_by_the_clock_face(read):
    lines = sorted(rows(AUTUMN), key=lambda line: line[:16])
    assert read.watts(table(lines)) == list(range(1, 25))


def test_a_row_missing_in_the_first_pass(read):
    lines = rows(AUTUMN)
    del lines[9]
    assert read.watts(table(lines)) == [None if n == 10 else n for n in range(1, 25)]


def test_shuffled_rows_name_their_flag(read):
    lines = rows(AUTUMN)
    random.Random(1).shuffle(lines)
    with pytest.raises(InputError, match="line.*--repeated-hour"):
        read.load(table(lines))
    assert read.watts(table(lines), repeated_hour="missing")[7:17] == [8, *[None] * 8, 17]
    assert sum(read.watts(table(lines), repeated_hour="in-order")) == sum(range(25))


def test_an_hour_that_stands_once_is_left_out(read):
    lines = rows(AUTUMN)
    assert read.watts(table(lines[:12] + lines[16:]))[7:17] == [8, *[None] * 8, 17]
    assert "stands only once" in read.said
    assert read.watts(table(lines[:12])) == list(range(1, 13))


def test_the_skipped_hour_may_only_be_blank(read):
    lines = rows(SPRING)
    assert read.watts(table([*lines, "26.03.2023 02:15,0"])) == list(range(1, 25))
    with pytest.raises(InputError, match="line 26: the clock skips"):
        read.load(table([*lines, "26.03.2023 02:15,5"]))


def test_the_header_can_fix_the_offset(read):
    for header, hour in [("start UTC", 2), ("start (UTC+01:00)", 1)]:
        load = read.load(f"{header},a\n2023-03-26 02:00,5", tz=None)
        assert load.start_s == datetime(2023, 3, 26, hour, tzinfo=UTC).timestamp()


def test_days_that_end_at_24(read):
    load = read.load("Datum;a [kW]\n04.11.2019 23:45:00;1,5\n04.11.2019 24:00:00;2,5\n")
    assert load.end_s == datetime(2019, 11, 4, 23, tzinfo=UTC).timestamp()

"""15-minute intervals, at fixed places in files of six days. A gateway never rewrites one."""

import struct
from binascii import crc32

from flexmeter.home import History
from flexmeter.intervals import MIN_COVERED_S
from flexmeter.units import DAY_SLOTS, SLOT_S
from flexmeter_gateway.store.records import HEAD_BYTES, numbered, pack, payload_at

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator

    from flexmeter.home import Series
    from flexmeter_gateway.store.disk import Disk

    Mean = tuple[int | None, int]  # value, covered seconds

CHANNELS = ("heat_pump", "house")
MAX_POWER_W = 1000000
MAX_TEMPERATURE_CC = 10000
IMPORTED = 1023  # in place of the covered seconds: the value is used, but was not measured here
IMPORTED_FILE = "imported"  # until when there are such values
_PREFIX = "intervals-"
_FILE_DAYS = 6  # fills two littlefs blocks
_FILE_SLOTS = _FILE_DAYS * DAY_SLOTS
_HEADER_BYTES = HEAD_BYTES + 4
_RECORD_BYTES = 14
_READ_SLOTS = 48  # a board's heap has few gaps for more
_MAX_FILES_AHEAD = 2
_BLANK = b"\xff" * _RECORD_BYTES
_NO_TEMPERATURE = -32768


class IntervalStore:
    def __init__(self, disk: "Disk", keep_days: int = 180) -> None:
        self.disk = disk
        self._keep_files = -(-keep_days // _FILE_DAYS) + 1
        for name in numbered(disk, _PREFIX):
            try:
                payload_at(disk, name, 0)  # refuses a later format
            except OSError:
                pass  # one bad file must not keep the gateway from starting

    def put(self, start_s: int, heat_pump: "Mean", house: "Mean", outdoor_cc: int | None) -> None:
        slot = start_s // SLOT_S
        temperature = _NO_TEMPERATURE if outdoor_cc is None else outdoor_cc
        body = struct.pack("<iih", _word(heat_pump), _word(house), temperature)
        number, index = divmod(slot, _FILE_SLOTS)
        name, offset = _name(number), _HEADER_BYTES + index * _RECORD_BYTES
        size = self.disk.size(name)
        if size > offset and next(self.records(slot, 1)) is not None:
            return
        if size < _HEADER_BYTES:
            self._prune(number)
            self.disk.write_at(name, 0, pack(struct.pack("<I", number)))
        # Blanks keep later records in their places across a gap.
        while (size := self.disk.size(name)) < offset:
            self.disk.append(name, b"\xff" * min(offset - size, 2048))
        self.disk.write_at(name, offset, body + struct.pack("<I", crc32(body, slot)))

    def discard_after(self, time_s: int) -> None:
        """Deletes what a clock that was ahead has filed, or it would keep the true intervals out.

        If that is a lot, `time_s` is the likelier to be wrong, and all of it stays.
        """
        ahead = [first_s for first_s, end_s in self.extents() if end_s > time_s]
        for first_s in ahead if len(ahead) <= _MAX_FILES_AHEAD else ():
            name = _name(first_s // SLOT_S // _FILE_SLOTS)
            size = _HEADER_BYTES + (time_s - first_s) // SLOT_S * _RECORD_BYTES
            if size <= _HEADER_BYTES:
                self.disk.remove(name)
            elif sum(map(len, self._start_of(name, size))) == size:  # all of it can be read
                self.disk.replace_with(name, self._start_of(name, size))

    def _start_of(self, name: str, size: int) -> "Iterator[bytes]":
        for at in range(0, size, 512):
            yield self.disk.read(name, at, min(512, size - at))

    def power_w(self, channel: str, start_s: int, count: int) -> "Series":
        field = CHANNELS.index(channel)
        found: Series = [None] * count  # a list that grew would leave gaps in a board's heap
        for index, record in enumerate(self.records(start_s // SLOT_S, count)):
            if record and record[field] & 1023 >= MIN_COVERED_S:
                found[index] = record[field] >> 10
        return found

    def covered_s(self, channel: str, start_s: int, count: int) -> list[int]:
        """None of an imported interval's."""
        field = CHANNELS.index(channel)
        records = self.records(start_s // SLOT_S, count)
        return [(record[field] & 1023) % IMPORTED if record else 0 for record in records]

    def coverage_pct(self, channel: str, start_s: int, count: int) -> int:
        return sum(self.covered_s(channel, start_s, count)) * 100 // (count * SLOT_S)

    def outdoor_cc(self, start_s: int, count: int) -> "Series":
        found: Series = [None] * count
        for index, record in enumerate(self.records(start_s // SLOT_S, count)):
            if record and record[2] != _NO_TEMPERATURE:
                found[index] = record[2]
        return found

    def extents(self) -> list[tuple[int, int]]:
        """From and until when each file has intervals, oldest first."""
        found = []
        for name in numbered(self.disk, _PREFIX):
            first = int(name[len(_PREFIX) :]) * _FILE_SLOTS
            count = min((self.disk.size(name) - _HEADER_BYTES) // _RECORD_BYTES, _FILE_SLOTS)
            if count > 0:
                found.append((first * SLOT_S, (first + count) * SLOT_S))
        return found

    def records(self, slot: int, count: int) -> "Iterator[tuple[int, ...] | None]":
        """As they are stored, by the slot's number. docs/formats.md has the fields."""
        end = slot + count
        while slot < end:
            number, index = divmod(slot, _FILE_SLOTS)
            run = min(end - slot, _FILE_SLOTS - index, _READ_SLOTS)
            offset = _HEADER_BYTES + index * _RECORD_BYTES
            data = self.disk.read(_name(number), offset, run * _RECORD_BYTES)
            for at in range(0, run * _RECORD_BYTES, _RECORD_BYTES):
                record = None
                if at + _RECORD_BYTES <= len(data):
                    record = struct.unpack_from("<iihI", data, at)
                    # Seeded with the slot, the checksum also proves the record's place.
                    if record[3] != crc32(data[at : at + 10], slot):
                        record = None
                        self.disk.corrupt_records += data[at : at + _RECORD_BYTES] != _BLANK
                yield record
                slot += 1

    def _prune(self, number: int) -> None:
        """By count as well as by age, so that a wild clock cannot wipe the history."""
        for name in numbered(self.disk, _PREFIX)[: 1 - self._keep_files]:
            if name <= _name(number - self._keep_files):
                self.disk.remove(name)


class StoredHistory(History):
    """One channel, for calculations. `breathe` is not used: they go in steps."""

    def __init__(
        self, store: IntervalStore, channel: str, breathe: "Callable[[], None] | None" = None
    ) -> None:
        self._store = store
        self._channel = channel

    def power_w(self, start_s: int, count: int) -> "Series":
        return self._store.power_w(self._channel, start_s, count)

    def outdoor_cc(self, start_s: int, count: int) -> "Series":
        return self._store.outdoor_cc(start_s, count)


def _name(number: int) -> str:
    return "%s%08d" % (_PREFIX, number)


def _word(mean: "Mean") -> int:
    return (mean[0] or 0) << 10 | mean[1]

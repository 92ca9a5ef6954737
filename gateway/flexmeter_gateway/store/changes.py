"""The change log. It is written in batches, since every append costs flash a block erase."""

import struct

from flexmeter_gateway.store.records import append_record, numbered, read_records

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from flexmeter_gateway.store.disk import Disk

COLUMNS = ("heat_pump_w", "house_w", "outdoor_cc", "indoor_cc")
_PREFIX = "changes-"
_FILE_BYTES = 8184  # two littlefs blocks
_MAX_BATCH_BYTES = 2048


class ChangeLog:
    def __init__(self, disk: "Disk", limit_kib: int = 16384) -> None:
        self._disk = disk
        self._max_files = limit_kib // 8
        self._batch = bytearray()
        self._time_s = 0
        self.polled_s = 0  # as the last batch that `records` gave has it

    def add(self, time_s: int, channel: int, value: int) -> None:
        """`channel` is an index into `COLUMNS`. Time does not run backwards within a batch."""
        passed_s = time_s - self._time_s if self._batch else 0
        self._add(time_s, (passed_s << 2 | channel, abs(value) << 1 | (value < 0)))

    @property
    def batch_is_full(self) -> bool:
        return len(self._batch) >= _MAX_BATCH_BYTES

    def flush(self, polled_s: int = 0) -> None:
        """`polled_s` is the last good poll of the settled channel, which may have logged nothing.

        A batch that cannot be written is lost, rather than left to fill the heap.
        """
        if polled_s:
            self._add(polled_s, (polled_s,))
        batch, self._batch = self._batch, bytearray()
        if batch:
            append_record(self._disk, _PREFIX, bytes(batch), _FILE_BYTES)
            for name in numbered(self._disk, _PREFIX)[: -self._max_files]:
                self._disk.remove(name)

    def shed(self) -> bool:
        """Deletes the oldest file, unless it is the one being written."""
        names = numbered(self._disk, _PREFIX)
        if len(names) > 1:
            self._disk.remove(names[0])
        return len(names) > 1

    def records(self, last_files: int = 0, since_s: int = 0) -> "Iterator[tuple[int, int, int]]":
        """Time, channel and value, as written, from all files or the last few.

        Batches that lie wholly before `since_s` may be left out.
        """
        last = b""
        for name in numbered(self._disk, _PREFIX)[-last_files:]:
            for batch in read_records(self._disk, name):
                if int.from_bytes(batch[:4], "little") >= since_s:
                    yield from self._unpack(last)
                last = batch
        yield from self._unpack(last)

    def _add(self, time_s: int, numbers: tuple[int, ...]) -> None:
        if not self._batch:
            self._batch += struct.pack("<I", time_s)
        for number in numbers:
            while number > 127:
                self._batch.append(number & 127 | 128)
                number >>= 7
            self._batch.append(number)
        self._time_s = time_s

    def _unpack(self, batch: bytes) -> "Iterator[tuple[int, int, int]]":
        time_s = int.from_bytes(batch[:4], "little")
        head = None
        number = shift = 0
        for byte in batch[4:]:
            number |= (byte & 127) << shift
            shift += 7
            if byte > 127:
                continue
            if head is None:
                head = number
            else:
                time_s += head >> 2
                yield time_s, head & 3, -(number >> 1) if number & 1 else number >> 1
                head = None
            number = shift = 0
        self.polled_s = head or self.polled_s

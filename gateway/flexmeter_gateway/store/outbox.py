"""Reports, kept on flash until the aggregator says that it has stored them."""

import json

from flexmeter_gateway.store.records import append_record, numbered, read_records

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from flexmeter.checks import Json
    from flexmeter_gateway.store.disk import Disk

    Key = tuple[str, int, str]

MAX_FILES = 20
_PREFIX = "outbox-"
_FILE_BYTES = 8184  # two littlefs blocks


def files_within(disk_bytes: int) -> int:
    """The outbox takes at most an eighth of a board's flash. Events then wait to be reported."""
    return max(2, disk_bytes // 8 // _FILE_BYTES)


def report_key(message: "Json") -> "Key":
    return message["event"], message["rev"], message["stage"]


class Outbox:
    """Delivers one file's reports at a time, and deletes it once all are acknowledged.

    Acknowledgements are not written down: a restart repeats a few reports, which does no harm.
    """

    def __init__(self, disk: "Disk") -> None:
        self._disk = disk
        self._names = numbered(disk, _PREFIX)
        self._acked: set[Key] = set()
        self.most_files = MAX_FILES  # a port with little flash may lower it
        self.last_key: Key | None = None
        try:
            for name in self._names[-1:]:
                for payload in read_records(disk, name):
                    self.last_key = report_key(json.loads(payload))
        except OSError:
            pass  # at worst a report is made twice, and the aggregator keeps the first

    @property
    def is_empty(self) -> bool:
        return not self._names

    @property
    def is_full(self) -> bool:
        return len(self._names) >= min(MAX_FILES, self.most_files)

    def size_bytes(self) -> int:
        return sum(self._disk.size(name) for name in self._names)

    def put(self, key: "Key", payload: bytes) -> None:
        name = append_record(self._disk, _PREFIX, payload, _FILE_BYTES)
        if name not in self._names:
            self._names.append(name)
        self.last_key = key

    def waiting(self) -> "Iterator[tuple[Key, bytes]]":
        """The reports that have no acknowledgement, of the file whose turn it is."""
        try:
            for name in self._names[:1]:
                for payload in read_records(self._disk, name):
                    key = report_key(json.loads(payload))
                    if key not in self._acked:
                        yield key, payload
        except OSError:
            self.rotate()  # the file stays, and holds up no other
            raise

    def acknowledge(self, key: "Key") -> None:
        if any(key == waiting for waiting, _ in self.waiting()):
            self._acked.add(key)
        self.tidy()

    def rotate(self) -> None:
        """Gives the next file its turn, so that a report that is refused holds up no others."""
        if len(self._names) > 1:
            self._names.append(self._names.pop(0))
            self._acked = set()

    def tidy(self) -> None:
        """Deletes files in which nothing waits."""
        while self._names and not any(True for _ in self.waiting()):
            self._disk.remove(self._names[0])
            self._names.pop(0)
            self._acked = set()

"""Checksummed, versioned records of any length, one after another in a file."""

import struct
from binascii import crc32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator

    from flexmeter_gateway.store.disk import Disk

FORMAT = 1
_MAGIC = b"\xf1\xe8"
_HEAD = "<2sBHI"  # magic, format, length, checksum
HEAD_BYTES = 9
_MAX_BYTES = 16384
_PIECE_BYTES = 512


class NewerFormat(Exception):
    """A later release wrote this file. Writing to it could harm it."""


def pack(payload: bytes, version: int = FORMAT) -> bytes:
    return struct.pack(_HEAD, _MAGIC, version, len(payload), crc32(payload, version)) + payload


def read_records(disk: "Disk", name: str) -> "Iterator[bytes]":
    """The payloads of a file, one in memory at a time. Damage is counted and stepped over."""
    offset, size = 0, disk.size(name)
    read = _reader(disk, name)
    damaged = False
    while offset < size:
        payload = _payload(read, name, offset)
        if payload is not None:
            damaged = False
            offset += HEAD_BYTES + len(payload)
            yield payload
            continue
        disk.corrupt_records += not damaged
        damaged = True
        found = read(offset + 1, 256).find(_MAGIC)
        offset += 255 if found < 0 else found + 1


def payload_at(disk: "Disk", name: str, offset: int) -> bytes | None:
    """The payload of the record there, or `None` if there is no sound one."""
    return _payload(_reader(disk, name), name, offset)


def _reader(disk: "Disk", name: str) -> "Callable[[int, int], bytes]":
    """Reads ahead, since littlefs searches the folder each time that a file is opened."""
    start, data = 0, b""

    def read(offset: int, count: int) -> bytes:
        nonlocal start, data
        if not start <= offset <= start + len(data) - count:
            start, data = offset, disk.read(name, offset, max(count, _PIECE_BYTES))
        return data[offset - start : offset - start + count]

    return read


def _payload(read: "Callable[[int, int], bytes]", name: str, offset: int) -> bytes | None:
    head = read(offset, HEAD_BYTES)
    if len(head) < HEAD_BYTES:
        return None
    magic, version, length, checksum = struct.unpack(_HEAD, head)
    if magic != _MAGIC or not 0 < length <= _MAX_BYTES:
        return None
    offset += HEAD_BYTES
    found = version
    for at in range(0, length, _PIECE_BYTES):  # in pieces: a damaged length may not fit the heap
        found = crc32(read(offset + at, min(length - at, _PIECE_BYTES)), found)
    if found != checksum:
        return None
    if version != FORMAT:
        raise NewerFormat("%s has format %d: install a later flexmeter" % (name, version))
    payload = read(offset, length)
    return payload if len(payload) == length else None


def append_record(disk: "Disk", prefix: str, payload: bytes, file_bytes: int) -> str:
    """Appends to the last of a series of numbered files, or starts the next.

    That is when the last is full, or failed its last read: the record might be lost in it.
    """
    record = pack(payload)
    names = numbered(disk, prefix)
    number = int(names[-1][len(prefix) :]) if names else 0
    if not names or names[-1] in disk.unreadable or disk.size(names[-1]) + len(record) > file_bytes:
        number += 1
    name = "%s%08d" % (prefix, number)
    disk.append(name, record)
    return name


def numbered(disk: "Disk", prefix: str) -> list[str]:
    """The files of a series, oldest first."""
    at = len(prefix)
    return [n for n in disk.names(prefix) if len(n) == at + 8 and not n[at:].strip("0123456789")]

"""Checksummed, versioned records of any length, one after another in a file."""

import struct
from binascii import crc32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from flexmeter_gateway.store.disk import Disk

FORMAT = 1
_MAGIC = b"\xf1\xe8"
_HEAD = "<2sBHI"  # magic, format, length, checksum
_HEAD_BYTES = 9
_MAX_BYTES = 16384


class NewerFormat(Exception):
    """A later release wrote this file. Writing to it could harm it."""


def pack(payload: bytes, version: int = FORMAT) -> bytes:
    return struct.pack(_HEAD, _MAGIC, version, len(payload), crc32(payload, version)) + payload


def read_records(disk: "Disk", name: str) -> "Iterator[bytes]":
    """The payloads of a file, one in memory at a time. Damage is counted and stepped over."""
    offset, size = 0, disk.size(name)
    damaged = False
    while offset < size:
        payload = _payload_at(disk, name, offset)
        if payload is not None:
            damaged = False
            offset += _HEAD_BYTES + len(payload)
            yield payload
            continue
        disk.corrupt_records += not damaged
        damaged = True
        found = disk.read(name, offset + 1, 256).find(_MAGIC)
        offset += 255 if found < 0 else found + 1


def _payload_at(disk: "Disk", name: str, offset: int) -> bytes | None:
    head = disk.read(name, offset, _HEAD_BYTES)
    if len(head) < _HEAD_BYTES:
        return None
    magic, version, length, checksum = struct.unpack(_HEAD, head)
    if magic != _MAGIC or not 0 < length <= _MAX_BYTES:
        return None
    payload = disk.read(name, offset + _HEAD_BYTES, length)
    if len(payload) < length or crc32(payload, version) != checksum:
        return None
    if version != FORMAT:
        raise NewerFormat("%s has format %d: install a later flexmeter" % (name, version))
    return payload

"""From a path to UTF-8: unpacks, and decodes what can be decoded with certainty."""

import codecs
import gzip
import io
import re
import sys
import unicodedata
import zipfile
import zlib
from pathlib import Path
from typing import BinaryIO

from flexmeter_host.files.options import ReadOptions, Source
from flexmeter_host.files.table import listed

MAX_TABLE_BYTES = 2 << 30
MAX_SMALL_BYTES = 32 << 20
MAX_PACKING = 100
"""Past MAX_SMALL_BYTES, a file may unpack to so many times its size. Readings reach about 10."""
UNDECODED = "\ufffd"

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Statistical detectors are unreliable on a table with three accented words. A code page is taken
# only where it turns the file's letters into those of one language that is written in it.
_ALPHABETS = {
    "cp1252": ("äöüßé", "àâçéèêëîïôùûüœ", "áéíóúñü", "àèéìòù", "áàâãçéêíóôõú", "åæøäöé"),
    "cp1250": ("áčďéěíňóřšťúůýž", "áäčďéíĺľňóôŕšťúýž", "ąćęłńóśźż", "áéíóöőúüű", "čćđšž", "ăâîşţ"),
}
_ZONES = {
    "cp1252": "(?i)amsterdam|brussels|copenhagen|lisbon|madrid|oslo|paris|rome|stockholm|zurich"
    "|berlin|dublin|helsinki|london|luxembourg|vienna",
    "cp1250": "(?i)bratislava|bucharest|budapest|ljubljana|prague|warsaw|zagreb",
}
_ACCENTED_WORD = re.compile(rb"[A-Za-z]{0,30}[\x80-\xff][A-Za-z\x80-\xff]{0,30}")


def read_text(path: Path, encoding: str | None = None) -> str:
    """A configuration file or other small text, with plain line ends and no byte-order mark."""
    source = Source(str(path), ReadOptions(encoding=encoding))
    text = to_utf8(read_bytes(path, source, MAX_SMALL_BYTES), source).decode()
    if UNDECODED in text:
        line = text.count("\n", 0, text.index(UNDECODED)) + 1
        raise source.error("the encoding of this text is unclear; save the file as UTF-8", line)
    return unicodedata.normalize("NFC", text)


def read_bytes(path: Path, source: Source, limit: int) -> bytes:
    """The file's content, unpacked if it is gzip or a zip of one file. `-` is standard input."""
    try:
        if str(path) == "-":
            data = _read_at_most(sys.stdin.buffer, source, limit)
        else:
            with open(path, "rb") as stream:
                size = Path(path).stat().st_size
                _check_size(size, size, source, limit)
                data = _read_at_most(stream, source, limit)
    except OSError as error:
        raise source.error(f"{error.strerror}; check the path and its permissions") from error
    try:
        return _unpacked(data, source, limit)
    except (OSError, EOFError, RuntimeError, zlib.error, zipfile.BadZipFile) as error:
        raise source.error(f"cannot be unpacked ({error}); copy or export it again") from error


def to_utf8(data: bytes, source: Source) -> bytes:
    """UTF-8 with `\\n` line ends. Letters that cannot be told stand as UNDECODED."""
    encoding = _unicode_encoding(data)
    if encoding is None and not _is_utf8(data):
        encoding = source.options.encoding or _code_page(data, source)
    try:
        if encoding is not None:
            strict = encoding not in ("ascii", "utf-8") or encoding == source.options.encoding
            data = data.decode(encoding, "strict" if strict else "replace").encode()
    except LookupError as error:
        raise source.error(f"--encoding {encoding!r} is unknown; give one like cp1250") from error
    except UnicodeError as error:
        raise source.error(f"is not valid {encoding}; give the right --encoding") from error
    if b"\r" in data:
        for end in (b"\r\r\n", b"\r\n", b"\r\r", b"\r"):
            data = data.replace(end, b"\n")
    return data.removeprefix(codecs.BOM_UTF8).replace(b"\0", b"").removesuffix(b"\x1a")


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def _read_at_most(
    stream: BinaryIO | io.BufferedIOBase, source: Source, limit: int, packed: BinaryIO | None = None
) -> bytes:
    content = io.BytesIO()
    while chunk := stream.read(1 << 22):
        content.write(chunk)
        _check_size(content.tell(), (packed or content).tell(), source, limit)
    return content.getvalue()


def _check_size(size: int, packed_size: int, source: Source, limit: int) -> None:
    if size > limit:
        raise source.error(f"holds more than the limit of {limit >> 20} MiB; split it")
    if size > max(MAX_SMALL_BYTES, MAX_PACKING * packed_size):
        raise source.error(
            f"unpacks to more than the limit of {MAX_PACKING} times its size; "
            "if it is sound, give it as a plain CSV file"
        )


def _unpacked(data: bytes, source: Source, limit: int) -> bytes:
    if data.startswith(b"\x1f\x8b"):
        packed = io.BytesIO(data)
        data = _read_at_most(gzip.GzipFile(fileobj=packed), source, limit, packed)
    if data.startswith(b"%PDF"):
        raise source.error("is a PDF; export it as .xlsx or CSV")
    if not data.startswith(b"PK\x03\x04"):
        return data
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = [m for m in archive.infolist() if not m.is_dir() and "__MACOSX" not in m.filename]
        _check_size(sum(member.file_size for member in members), len(data), source, limit)
        if {"[Content_Types].xml", "content.xml"} & {*archive.namelist()}:
            return data
        chosen = [m for m in members if m.filename == source.options.sheet] or members
        if len(chosen) != 1:
            names = listed([m.filename for m in sorted(members, key=lambda m: -m.file_size)])
            raise source.error(f"is a zip of the files {names}; choose one with --sheet")
        with archive.open(chosen[0]) as member:
            return _read_at_most(member, source, limit)  # type: ignore[arg-type]


def _unicode_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    if head.count(0) > len(head) / 3:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return None


def _is_utf8(data: bytes) -> bool:
    try:
        return data.isascii() or bool(data.decode())
    except UnicodeDecodeError:
        return False


def _code_page(data: bytes, source: Source) -> str:
    """The code page that the letters settle, else a codec that leaves the doubtful ones open."""
    words = set(_ACCENTED_WORD.findall(data[: 1 << 20]))
    if sum(map(_is_utf8, words)) * 2 >= len(words) and words:
        return "utf-8"
    sample = b" ".join(words)
    fitting = [page for page in _ALPHABETS if words and _fits(words, page)]
    if len({sample.decode(page) for page in fitting}) > 1:
        fitting = [page for page in fitting if re.search(_ZONES[page], source.options.tz or "")]
    if not fitting:
        return "ascii"
    source.say(f"not UTF-8; read as {fitting[0]}")
    return fitting[0]


def _fits(words: set[bytes], page: str) -> bool:
    for word in words:
        text = word.decode(page, "replace").lower()
        letters = {c for c in text if not c.isascii() and c not in "°º€£–—„“”‘’µ²³§\xa0"}
        if letters and len(text) > 1 and not re.search("[a-z]", text):
            return False
        if not any(letters <= set(alphabet) for alphabet in _ALPHABETS[page]):
            return False
    return True

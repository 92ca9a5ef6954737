"""Builds and reads a bundle: a board's whole program in one file. See docs/boards.md."""

import hashlib
import json
import posixpath
import struct
import subprocess
import tempfile
import zlib
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Any

import flexmeter
import flexmeter_gateway
from flexmeter_gateway.ports.board.boot.flexmeter_mount import MOUNT
from flexmeter_gateway.updates.receiver import MAX_BUNDLE_BYTES
from flexmeter_host.errors import Failure, InputError
from flexmeter_host.field.board.libraries import libraries_dir, pins
from flexmeter_host.field.board.places import pack_places, translate
from flexmeter_host.field.board.shrink import rewrite

# In the order in which to install them: a board starts nothing until it has the last.
BOOT_FILES = ("flexmeter_mount.mpy", "flexmeter_boot.mpy", "main.py")
_BOOT = "flexmeter_gateway/ports/board/boot/"
_LEFT_OUT = (
    "flexmeter_gateway/control/actuator.py",
    "flexmeter_gateway/doctor/",
    "flexmeter_gateway/interfaces.py",
    "flexmeter_gateway/ports/linux/",
    "flexmeter_gateway/updates/linux.py",
    _BOOT,
)
_MANIFEST = "manifest.json"
_PLACES = "places"
_MAGIC = b"FXB1"
_WINDOW_BITS = 9  # what unpacking costs a board: 512 bytes
_MEMORY_LEVEL = 6  # it gives shorter blocks than the default, which pack bytecode better
_FOLDER = 1 << 24


@dataclass(frozen=True)
class Bundle:
    data: bytes = field(repr=False)
    manifest: dict[str, Any] = field(repr=False)

    @property
    def sha256(self) -> str:
        return _sha256(self.data)

    @property
    def version(self) -> str:
        return str(self.manifest["version"])

    def file(self, name: str) -> bytes:
        return _extract(self.data, name)

    def in_our_names(self, text: str) -> str:
        """Turns the frames of this bundle's tracebacks back into the source's names and lines."""
        return translate(text, self.file(_PLACES)) if _PLACES in self.manifest["files"] else text

    def boot_files(self) -> dict[str, bytes]:
        """What stands beside the bundle on a board."""
        return {name: self.file(f"boot/{name}") for name in BOOT_FILES}


def build_bundle() -> Bundle:
    """The installed program. The same sources and compiler give the same bytes."""
    return pack_bundle(compile_program())


def compile_program() -> dict[str, bytes]:
    """The bundle's files by name."""
    gateway = Path(flexmeter_gateway.__file__ or "").parent
    boot = gateway.parent / _BOOT
    sources = _our_sources()
    sources |= {name: _text(libraries_dir() / name) for pin in pins() for name in pin["files"]}
    sources, places = rewrite(sources)
    sources |= {f"boot/{path.name}": _text(path) for path in boot.glob("flexmeter_*.py")}
    names = [name.removesuffix(".py") + ".mpy" for name in sources]
    with ThreadPoolExecutor(4) as pool:
        files = dict(zip(names, pool.map(compile_module, sources.values(), names), strict=True))
    for path in gateway.glob("profiles/*.json"):
        profile = json.loads(_text(path))
        profile.pop("notes", None)  # only `probe` shows them
        files[f"{gateway.name}/profiles/{path.name}"] = _compact(profile)
    return files | {_PLACES: pack_places(places), "boot/main.py": _text(boot / "main.py").encode()}


def compile_module(source: str, name: str) -> bytes:
    """The `.mpy` file that has that name in the bundle."""
    import mpy_cross

    with tempfile.TemporaryDirectory() as scratch:
        given, target = Path(scratch, "module.py"), Path(scratch, "module.mpy")
        given.write_bytes(source.encode())
        # Named as its `__file__` will be, so that the board keeps one string for both.
        arguments = ("-O2", "-s", f"{MOUNT}/{name}", "-o", str(target), str(given))
        process = mpy_cross.run(*arguments, stderr=subprocess.PIPE, text=True)
        complaint = process.communicate()[1]
        if process.returncode:
            raise Failure(f"mpy-cross cannot compile {name}: {complaint.strip()}")
        return target.read_bytes()


def pack_bundle(files: Mapping[str, bytes], release: str = flexmeter.__version__) -> Bundle:
    hashes = {name: _sha256(data) for name, data in files.items()}
    manifest = {
        "format": 2,
        "version": release,
        "mpy": files[f"boot/{BOOT_FILES[0]}"][1],
        "compiler": f"mpy-cross {version('mpy-cross')}",
        "libraries": [{key: pin[key] for key in pin if key != "files"} for pin in pins()],
        "files_sha256": _sha256(_compact(hashes)),
    }
    entries = {**files, _MANIFEST: _compact(manifest)}
    folders = _listings(entries)
    entries |= folders
    table, body = b"", b""
    for name in sorted(entries):
        offset = 8 + 8 * len(entries) + len(body)
        table += _key(name) + struct.pack("<I", offset | _FOLDER * (name in folders))
        packer = zlib.compressobj(9, wbits=-_WINDOW_BITS, memLevel=_MEMORY_LEVEL)
        body += packer.compress(entries[name]) + packer.flush()
    if any(table.find(_key(name)) != 8 * index for index, name in enumerate(sorted(entries))):
        raise Failure("two of the bundle's file names have the same checksum; rename a module")
    return Bundle(
        _MAGIC + struct.pack("<I", len(table)) + table + body, manifest | {"files": hashes}
    )


def read_bundle(path: Path) -> Bundle:
    """A bundle file, checked against its manifest."""
    with path.open("rb") as file:
        return parse_bundle(file.read(MAX_BUNDLE_BYTES + 1), str(path))


def parse_bundle(data: bytes, path: str) -> Bundle:
    cure = "make one with `flexmeter bundle`"
    if not data.startswith(_MAGIC) or len(data) > MAX_BUNDLE_BYTES:
        raise InputError(f"{path}: is not a bundle of at most {MAX_BUNDLE_BYTES} bytes; {cure}")
    try:
        bundle = Bundle(data, json.loads(_extract(data, _MANIFEST)))
        hashes = {name: _sha256(bundle.file(name)) for name in _names_in(data)}
        # Format 1 lists every file's hash. That took 7 KB of a board's flash, so 2 has one of all.
        stated = bundle.manifest.get("files_sha256") or _sha256(_compact(bundle.manifest["files"]))
        if stated != _sha256(_compact(hashes)):
            raise ValueError(path)
        bundle.manifest["files"] = hashes
        bundle.boot_files()
    except (
        ValueError,
        KeyError,
        TypeError,
        AttributeError,
        RecursionError,
        struct.error,
        zlib.error,
    ):
        raise InputError(f"{path}: is damaged; copy it again, or {cure}") from None
    return bundle


def load_bundle(path: Path | None) -> Bundle:
    """The bundle in a file, or else the installed program."""
    return build_bundle() if path is None else read_bundle(path)


def _our_sources() -> dict[str, str]:
    packages = [Path(module.__file__ or "").parent for module in (flexmeter, flexmeter_gateway)]
    paths = {
        p.relative_to(each.parent).as_posix(): p for each in packages for p in each.rglob("*.py")
    }
    return {name: _text(paths[name]) for name in sorted(paths) if not name.startswith(_LEFT_OUT)}


def _text(path: Path) -> str:
    return path.read_text(encoding="utf-8")


def _listings(files: Mapping[str, bytes]) -> dict[str, bytes]:
    children: dict[str, set[str]] = {}
    for name in files:
        while name:
            name, child = posixpath.split(name)
            children.setdefault(name, set()).add(child)
    return {name: "\n".join(sorted(names)).encode() for name, names in children.items()}


def _names_in(data: bytes, folder: str = "") -> Iterator[str]:
    """Of the files, without the manifest."""
    for child in _extract(data, folder).decode().split():
        name = f"{folder}/{child}".lstrip("/")
        if _offset(data, name) >= _FOLDER:
            yield from _names_in(data, name)
        elif name != _MANIFEST:
            yield name


def _offset(data: bytes, name: str) -> int:
    (table_bytes,) = struct.unpack_from("<I", data, 4)
    return int(struct.unpack_from("<I", data, data.index(_key(name), 8, 8 + table_bytes) + 4)[0])


def _extract(data: bytes, name: str) -> bytes:
    stream = zlib.decompressobj(-_WINDOW_BITS)
    content = stream.decompress(data[_offset(data, name) % _FOLDER :], MAX_BUNDLE_BYTES)
    if not stream.eof:
        raise ValueError(name)
    return content


def _key(name: str) -> bytes:
    return struct.pack("<I", zlib.crc32(f"/{name}".encode()))


def _sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _compact(value: object) -> bytes:
    return json.dumps(value, separators=(",", ":"), sort_keys=True).encode()

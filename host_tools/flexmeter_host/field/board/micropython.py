"""Finds MicroPython's Unix port, and lets it import the gateway from source."""

import hashlib
import os
import shutil
import sys
from collections.abc import Iterable
from importlib.util import find_spec
from pathlib import Path

import flexmeter
import flexmeter_gateway
from flexmeter_host.errors import InputError
from flexmeter_host.field.board.libraries import cache_dir, libraries_dir


def find_micropython() -> list[str] | None:
    """The command that starts it, or `None` where it is not installed."""
    if beside_python := shutil.which("micropython", path=Path(sys.executable).parent):
        return [beside_python]
    if find_spec("micropython_unix"):
        return [sys.executable, "-m", "micropython_unix"]
    on_path = shutil.which("micropython")
    return [on_path] if on_path else None


def require_micropython() -> list[str]:
    command = find_micropython()
    if command is None:
        raise InputError(
            "MicroPython is not installed: put its Unix port, 1.28 or newer, on PATH as "
            "`micropython` (conda-forge has it), or install flexmeter's extra [micropython]"
        )
    return command


def source_environment(extra_dirs: Iterable[Path] = ()) -> dict[str, str]:
    """An environment in which MicroPython finds lib, the gateway and the board's libraries."""
    folders = [".frozen", *extra_dirs, libraries_dir(), _package_links()]
    return {**os.environ, "MICROPYPATH": ":".join(map(str, folders))}


def _package_links() -> Path:
    """A folder with only our two packages: their own may be site-packages, full of CPython code."""
    packages = [Path(module.__file__ or "").parent for module in (flexmeter, flexmeter_gateway)]
    folder = cache_dir() / f"links-{hashlib.sha256(repr(packages).encode()).hexdigest()[:16]}"
    folder.mkdir(parents=True, exist_ok=True)
    for package in packages:
        try:
            (folder / package.name).symlink_to(package)
        except FileExistsError:
            continue
    return folder

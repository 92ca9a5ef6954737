"""Refuses files to write before the work is done, not after it."""

from collections.abc import Iterable
from pathlib import Path

from flexmeter_host.errors import InputError


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path | None] = ()) -> None:
    """Each output needs a folder, and must replace neither an input nor another output."""
    taken = {path.resolve() for path in inputs if path}
    for path in filter(None, outputs):
        if not path.parent.is_dir():
            raise InputError(f"{path}: there is no such folder; make it first")
        if path.is_dir():
            raise InputError(f"{path}: is a folder; name a file in it")
        if path.resolve() in taken:
            raise InputError(f"{path}: this command already uses that file; choose another name")
        taken.add(path.resolve())

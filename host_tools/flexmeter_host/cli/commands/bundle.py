"""`flexmeter bundle`: the board's program as one file."""

import json
from pathlib import Path
from typing import Annotated

import typer

from flexmeter_host.errors import InputError
from flexmeter_host.output.document import printable
from flexmeter_host.output.formats import note

app = typer.Typer()
_MOST_TRACEBACK_BYTES = 1 << 20


@app.command()
def bundle(
    output: Annotated[Path, typer.Option("--output", "-o", help="The file to write.")] = Path(
        "flexmeter.bundle"
    ),
    show: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Check this bundle and print its manifest instead."),
    ] = None,
    traceback: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Print this text from a board with its tracebacks in the source's names and "
            "lines, by the bundle of --show or else this installation's.",
        ),
    ] = None,
) -> None:
    """Build the program for boards: compiled code, pinned libraries and a manifest of hashes.

    The first build fetches the libraries. After it, building and provisioning work offline.
    """
    from flexmeter_host.field.board.bundle import build_bundle, load_bundle, read_bundle

    if traceback:
        with traceback.open(errors="replace") as file:
            text = file.read(_MOST_TRACEBACK_BYTES + 1)
        if len(text) > _MOST_TRACEBACK_BYTES:
            raise InputError(f"{traceback}: is over 1 MiB; give only the traceback")
        print(*map(printable, load_bundle(show).in_our_names(text).splitlines()), sep="\n")
        return
    if show:
        print(json.dumps(read_bundle(show).manifest, indent=2))
        return
    built = build_bundle()
    output.write_bytes(built.data)
    for library in built.manifest["libraries"]:
        note("includes {name} {version} ({licence})".format(**library))
    print(f"{output}: flexmeter {built.version}, {len(built.data)} bytes, sha256 {built.sha256}")

"""`flexmeter bundle`: the board's program as one file."""

import json
from pathlib import Path
from typing import Annotated

import typer

from flexmeter_host.output.formats import note

app = typer.Typer()


@app.command()
def bundle(
    output: Annotated[Path, typer.Option("--output", "-o", help="The file to write.")] = Path(
        "flexmeter.bundle"
    ),
    show: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Check this bundle and print its manifest instead."),
    ] = None,
) -> None:
    """Build the program for boards: compiled code, pinned libraries and a manifest of hashes.

    The first build fetches the libraries. After it, building and provisioning work offline.
    """
    from flexmeter_host.field.board.bundle import build_bundle, read_bundle

    if show:
        print(json.dumps(read_bundle(show).manifest, indent=2))
        return
    built = build_bundle()
    output.write_bytes(built.data)
    for library in built.manifest["libraries"]:
        note("includes {name} {version} ({licence})".format(**library))
    print(f"{output}: flexmeter {built.version}, {len(built.data)} bytes, sha256 {built.sha256}")

"""`flexmeter intervals`: a change log as 15-minute means."""

from pathlib import Path
from typing import Annotated

import typer

from flexmeter_host.cli.options import Output, PowerFlags, option_groups

app = typer.Typer()


@app.command()
@option_groups
def intervals(
    changes: Annotated[
        Path, typer.Argument(metavar="CHANGES", help="A log of power: time, power_w.")
    ],
    flags: PowerFlags,
    output: Output = None,
) -> None:
    """Turn a change log into 15-minute intervals: start, power_w, coverage.

    A value holds for at most 20 minutes. Below half coverage, power_w is empty.
    """
    from flexmeter_host.files import read_changes
    from flexmeter_host.output.formats import fixed, iso_stamp
    from flexmeter_host.output.writers import write_rows

    table, coverage = read_changes(changes, flags.read_options())
    rows = zip(table.starts_s.tolist(), table.values[:, 0], coverage, strict=True)
    write_rows(
        output,
        ("start", "power_w", "coverage"),
        ((iso_stamp(start_s), fixed(power_w, 1), fixed(share)) for start_s, power_w, share in rows),
    )

"""Copies a gateway's stored data, and writes it in the layouts that the other commands read."""

import json
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from flexmeter.checks import is_name
from flexmeter.units import SLOT_S
from flexmeter_gateway.store.changes import ChangeLog
from flexmeter_gateway.store.disk import Disk
from flexmeter_gateway.store.intervals import CHANNELS, IntervalStore
from flexmeter_gateway.store.owner import OWNER_FILE
from flexmeter_gateway.store.records import NewerFormat, numbered, payload_at, read_records
from flexmeter_host.errors import InputError
from flexmeter_host.field.history.merging import imported_spans
from flexmeter_host.field.provisioning.installation import DATA_DIR, Installation
from flexmeter_host.field.provisioning.session import Session
from flexmeter_host.output.formats import fixed, iso_stamp
from flexmeter_host.output.writers import write_rows

Say = Callable[[str], None]
Rows = list[tuple[Any, ...]]


def copy_data(board: Session, found: Installation, folder: Path) -> None:
    """The files of the data folder as they are."""
    for name in filter(is_name, found.data_names):  # so that none can name a path
        (folder / name).write_bytes(board.read(f"{DATA_DIR}/{name}"))


def pull_board(port: str | None, output: Path, channel: str | None, say: Say) -> list[Path]:
    """Without `channel`, the one that the board settles."""
    with tempfile.TemporaryDirectory() as scratch:
        with Session(port) as board:
            found = Installation(board)
            if found.home is None:
                raise found.missing()
            say(f"copying {len(found.data_names)} files; the gateway is stopped meanwhile")
            copy_data(board, found, Path(scratch))
            log, home = found.log(), found.home
            channel = channel or str((found.config or {}).get("channel") or CHANNELS[0]).lower()
        written = export(Path(scratch), output, channel, say, home)
    (output / "log.txt").write_text("".join(line + "\n" for line in log), encoding="utf-8")
    return [*written, output / "log.txt"]


def export(
    folder: Path, output: Path, channel: str, say: Say, home: str | None = None
) -> list[Path]:
    """Reads a data folder and changes nothing in it. `channel` goes into `load.csv`."""
    if home is None and not (folder / OWNER_FILE).is_file():
        raise InputError(f"{folder}: is not a gateway's data folder; check the path")
    disk = Disk(str(folder))
    disk.patience = 0  # history that cannot be read is left out, and told of below
    try:
        home = home or (payload_at(disk, OWNER_FILE, 0) or b"home").decode(errors="replace")
        tables = dict(_tables(disk, home, channel))
        reports = [p for name in numbered(disk, "outbox-") for p in read_records(disk, name)]
    except NewerFormat as error:
        raise InputError(str(error)) from None
    output.mkdir(parents=True, exist_ok=True)
    say(f"load.csv and changes.csv hold the channel {channel}")
    for name, (header, rows) in tables.items():
        write_rows(output / name, header, rows)
    (output / "outbox.jsonl").write_bytes(b"".join(report + b"\n" for report in reports))
    if disk.corrupt_records:
        say("some records are damaged; they are left out, as missing")
    if not tables["load.csv"][1]:
        say("no interval is stored yet: that takes a trusted clock and a quarter of an hour")
    return [output / name for name in (*tables, "outbox.jsonl")]


def _tables(
    disk: Disk, home: str, channel: str
) -> Iterator[tuple[str, tuple[tuple[str, ...], Rows]]]:
    store = IntervalStore(disk)
    runs = [(first_s, (end_s - first_s) // SLOT_S) for first_s, end_s in store.extents()]
    starts_s = [first_s + slot * SLOT_S for first_s, count in runs for slot in range(count)]

    def rows(values: list[Any]) -> Rows:
        first = next((at for at, value in enumerate(values) if value is not None), len(values))
        return list(zip(map(iso_stamp, starts_s[first:]), values[first:], strict=True))

    for index, each in enumerate(CHANNELS):
        suffix = "" if each == channel else f"-{each}"
        load_w = [value for run in runs for value in store.power_w(each, *run)]
        yield f"load{suffix}.csv", (("start", home), rows(load_w))
        changes = [(iso_stamp(s), w) for s, at, w in ChangeLog(disk).records() if at == index]
        yield f"changes{suffix}.csv", (("time", "power_w"), changes)
    outdoor_cc = [value for run in runs for value in store.outdoor_cc(*run)]
    outdoor_c = [None if value is None else fixed(value / 100, 2) for value in outdoor_cc]
    yield "temperature.csv", (("start", "temperature_c"), rows(outdoor_c))
    if imported := [(each, *span) for each in CHANNELS for span in imported_spans(store, each)]:
        stamped = [
            (each, iso_stamp(start_s), iso_stamp(end_s)) for each, start_s, end_s in imported
        ]
        yield "imported.csv", (("channel", "start", "end"), list(stamped))
    yield "event-times.csv", (("id", "start", "end"), _event_times(disk))


def _event_times(disk: Disk) -> Rows:
    """A gateway does not keep the direction of an event that is over."""
    names = numbered(disk, "events-past-")
    past = [json.loads(payload) for name in names for payload in read_records(disk, name)]
    spans = {(row[2], row[3], row[0]) for row in past if row[2] < row[3]}
    spans |= {(r[1], r[2], r[0]) for r in map(json.loads, read_records(disk, "events-open"))}
    return [(id, iso_stamp(start_s), iso_stamp(end_s)) for start_s, end_s, id in sorted(spans)]

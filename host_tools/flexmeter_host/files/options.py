"""What a user can say about a file where the file itself leaves it open."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal

from flexmeter_host.errors import InputError
from flexmeter_host.output import formats


@dataclass(frozen=True)
class ReadOptions:
    """Each field is the command-line flag of the same name. None leaves it to the file."""

    tz: str | None = None
    unit: str | None = None
    stamps: Literal["start", "end"] | None = None
    readings: Literal["interval", "counter", "changes"] | None = None
    step_minutes: int | None = None
    exports: Literal["subtract", "ignore"] = "subtract"
    repeated_hour: Literal["in-order", "missing"] | None = None
    max_kw: float = 250
    columns: tuple[str, ...] = ()
    temperature_unit: str | None = None
    temperature_stamps: Literal["start", "end"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal["point", "comma"] | None = None
    encoding: str | None = None
    sheet: str | None = None
    skip_bad: bool = False
    note: Callable[[str], None] = formats.note
    """Receives what the reader took each file to be, and its warnings."""
    time_columns: tuple[str, ...] = ()
    temperature_columns: tuple[str, ...] = ()
    export_columns: tuple[str, ...] = ()
    count_column: str | None = None
    event_column: str | None = None
    event_direction: Literal["decrease", "increase"] | None = None
    layout: Literal["homes", "meter"] | None = None
    stamps_tz: str | None = None
    temperature_tz: str | None = None


@dataclass(frozen=True)
class Source:
    """A file being read: its name for messages, and what the user said about it."""

    name: str
    options: ReadOptions
    has_lines: bool = True
    """False where the table was made from another format, whose lines are not its own."""

    def where(self, line: int | None = None) -> str:
        return self.name if line is None or not self.has_lines else f"{self.name}: line {line}"

    def error(self, message: str, line: int | None = None) -> InputError:
        return InputError(f"{self.where(line)}: {message}")

    def say(self, message: str, line: int | None = None) -> None:
        self.options.note(f"{self.where(line)}: {message}")

    @contextmanager
    def within_memory(self) -> Iterator[None]:
        try:
            yield
        except MemoryError:
            raise self.error("does not fit into the memory that is free; split it") from None

    def bad(self, message: str, line: int, count: int = 1) -> None:
        """Stop at a bad value, or with --skip-bad report it and let the caller drop it."""
        if count > 1:
            message += f" (and {count - 1} more)"
        if not self.options.skip_bad:
            raise self.error(f"{message}; correct it, or give --skip-bad to leave it out", line)
        self.say(f"{message}; left out", line)

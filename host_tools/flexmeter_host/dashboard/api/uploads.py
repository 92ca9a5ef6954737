"""A file that comes in a request, with what the sender says about reading it."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Base64Bytes, Field

from flexmeter_host.dashboard.api.common import Input
from flexmeter_host.dashboard.wording import in_api_terms
from flexmeter_host.errors import InputError
from flexmeter_host.files import ReadOptions

Text = Annotated[str | None, Field(max_length=255)]
_SUFFIXES = (".xlsx", ".gz", ".zip")


class Upload(Input):
    """The keys after `base64` are the command line's flags for reading a file.

    Each is needed only where a refusal asks for it. A kind of file adds its own in a subclass,
    under the names that `ReadOptions` has for them.
    """

    name: str = Field(max_length=255, examples=["prices.csv"])
    base64: Base64Bytes
    column: Text = None
    time_column: Text = None
    sheet: Text = None
    stamps: Literal["start", "end"] | None = None
    stamps_tz: Text = None
    step_minutes: int | None = Field(None, ge=1, le=60)
    repeated_hour: Literal["in-order", "missing"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal["point", "comma"] | None = None
    encoding: Text = None
    skip_bad: bool = False

    @contextmanager
    def opened(self, zone: str, notes: list[str]) -> Iterator[tuple[Path, ReadOptions]]:
        """The sender's name for the file only shows in messages; it never becomes a path."""
        suffix = next((each for each in _SUFFIXES if self.name.lower().endswith(each)), ".csv")
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, f"upload{suffix}")
            path.write_bytes(self.base64)

            def renamed(text: str) -> str:
                """It also keeps a message from asking for what this upload has no key for."""
                if "readings" not in type(self).model_fields:
                    text = text.replace(" or --readings", "")
                text = text.replace(" and --max-kw", "")  # the server stores nothing beyond it
                return text.replace("--tz", "--stamps-tz").replace(str(path), self.name)

            def note(text: str) -> None:
                notes.append(in_api_terms(renamed(text)))

            try:
                yield path, ReadOptions(tz=zone, note=note, **self._options())
            except InputError as error:
                raise type(error)(renamed(str(error))) from None

    def _options(self) -> dict[str, Any]:
        given = self.model_dump(exclude={"name", "base64"}, exclude_none=True)
        # A flag that may be repeated is a tuple there, under its name with an s.
        for key in [key for key in given if hasattr(ReadOptions, f"{key}s")]:
            given[f"{key}s"] = (given.pop(key),)
        return given

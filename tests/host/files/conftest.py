"""Writes a sample file and reads it back, keeping what the reader said."""

import pytest

from flexmeter_host import files


class Reader:
    def __init__(self, folder):
        self.folder = folder
        self.notes = []

    @property
    def said(self):
        return "\n".join(self.notes)

    def file(self, content, name="sample.csv"):
        path = self.folder / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def options(self, **flags):
        return files.ReadOptions(**{"tz": "Europe/Prague"} | flags, note=self.notes.append)

    def load(self, content, **flags):
        return files.read_load(self.file(content), self.options(**flags))

    def watts(self, content, **flags):
        """The only home's load, with None where it is missing."""
        (column,) = self.load(content, **flags).values.T
        return [None if value != value else round(value, 3) for value in column.tolist()]

    def temperature(self, content, **flags):
        return files.read_temperature(self.file(content), self.options(**flags))

    def events(self, content, **flags):
        found = files.read_events(self.file(content), self.options(**flags))
        return [(e.id, files.iso_stamp(e.start), e.slots, e.direction) for e in found]


@pytest.fixture
def read(tmp_path):
    return Reader(tmp_path)

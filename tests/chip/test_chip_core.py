"""The emulator's processor, against one that we did not write."""

import pytest

from chip.emulator.chip import FILES_BYTES
from chip.emulator.verify import verify

pytestmark = pytest.mark.chip


def test_our_core_does_what_rp2040pys_does(tmp_path):
    with (tmp_path / "flash").open("w+b") as files:
        files.write(b"\xff" * FILES_BYTES)
        assert verify(files) > 10_000_000

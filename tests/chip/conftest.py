"""Every test here needs the emulator."""

import pytest

from chip.home import ChipHome


@pytest.fixture
def home(tmp_path):
    with ChipHome(tmp_path) as home:
        yield home

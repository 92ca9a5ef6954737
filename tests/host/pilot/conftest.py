"""A new pilot, which commands find through the environment."""

import pytest

from support.secure_broker import new_pilot


@pytest.fixture
def pilot(tmp_path, monkeypatch):
    monkeypatch.setenv("FLEXMETER_PILOT", str(tmp_path / "my pilot"))
    return new_pilot(tmp_path / "my pilot")

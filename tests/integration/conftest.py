"""One Chromium for each module that asks for it."""

import pytest

from support import dashboard


@pytest.fixture(scope="module")
def browser():
    with dashboard.chromium() as browser:
        yield browser

"""A module that has moved is the same object under its old path."""

import importlib
import subprocess
import sys

import pytest

from flexmeter_host.moved import new_path
from release import PINS

MOVED = [name for name in (PINS / "modules.txt").read_text().split() if new_path(name)]


def test_an_old_path_gives_the_module_itself():
    assert "flexmeter_host.board.bundle" in MOVED
    for old in MOVED:
        module = importlib.import_module(old)
        assert module is importlib.import_module(new_path(old))
        assert module.__name__ == module.__spec__.name == new_path(old)


def test_every_form_of_import_works_in_a_new_process():
    program = (
        "import flexmeter_host.board.layout\n"
        "from flexmeter_host import document\n"
        "from flexmeter_host.pilot import folder\n"
        "from flexmeter_host.field.board import layout\n"
        "assert flexmeter_host.board.layout is layout and folder.Pilot and document.Document"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


def test_a_module_that_never_was_is_not_found():
    with pytest.raises(ModuleNotFoundError, match="flexmeter_host.board.nothing"):
        importlib.import_module("flexmeter_host.board.nothing")

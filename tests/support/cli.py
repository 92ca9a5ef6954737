"""Runs `flexmeter` as a user does, but in this process, which saves starting one."""

import contextlib
import io
import subprocess
import sys
from unittest import mock

from flexmeter_host.cli import main

# For a test that needs a process of its own.
FLEXMETER = [sys.executable, "-m", "flexmeter_host"]


def flexmeter(*arguments, stdin=""):
    argv = ["flexmeter", *map(str, arguments)]
    out, err = io.StringIO(), io.StringIO()
    status = 0
    with (
        mock.patch.object(sys, "argv", argv),
        mock.patch.object(sys, "stdin", io.StringIO(stdin)),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as stop:
            status = stop.code or 0
    return subprocess.CompletedProcess(argv, status, out.getvalue(), err.getvalue())

"""The `flexmeter` command. It only parses, calls and prints."""

import atexit
import gc
import io
import os
import sys
from importlib.util import find_spec

from flexmeter.checks import Invalid
from flexmeter_host.errors import Failure, InputError


def main() -> None:
    if find_spec("typer") is None or find_spec("pandas") is None:
        _stop("the host tools are not installed: install this package with its [host] extra", 2)
    from flexmeter_host.cli.app import build_app

    _keep_text_whole()
    atexit.register(gc.freeze)  # spares the exit a last search of all modules for garbage
    try:
        build_app(*sys.argv[1:2])(prog_name="flexmeter")
    except (InputError, Invalid) as error:
        _stop(str(error), 2)
    except Failure as error:
        _stop(str(error), 1)
    except BrokenPipeError:
        # The reader (say, `head`) has gone; keep Python's last flush from complaining.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except OSError as error:
        if error.filename is None:
            _stop(str(error), 1)
        _stop(f"{error.filename}: {error.strerror}; check the path and its permissions", 2)


def _keep_text_whole() -> None:
    """Files and pipes get UTF-8 in any locale. A terminal gets escapes for what it cannot show."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        encoding = None if sys.stdout.isatty() else "utf-8"
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")


def _stop(message: str, status: int) -> None:
    print(f"flexmeter: {message}", file=sys.stderr)
    sys.exit(status)

"""A copy of the running program and its libraries that stands alone, made without a network.

It is pure Python, so it outlasts an upgrade of the system's interpreter. Only the binding for a
Pi's pins is compiled.
"""

import hashlib
import importlib.util
import os
import shutil
import sys
from pathlib import Path

from flexmeter import __version__
from flexmeter_gateway.ports.linux.systemd import NAME, Failed, run

_PACKAGES = ("flexmeter", "flexmeter_gateway", "paho.mqtt", "umodbus", "serial")
UNIT = f"flexmeter_host/deploy/{NAME}.service"
_LAUNCHER = """#!{python} -IS
import os, sys

sys.path.insert(0, os.path.join(os.path.dirname(os.path.realpath(__file__)), "lib"))
from flexmeter_gateway.ports.linux.main import main

main()
"""


def make_release(releases: Path, python: str) -> Path:
    """The folder is named after its contents, so making it again changes nothing."""
    files = {f"lib/{name}": path.read_bytes() for name, path in _sources().items()}
    files[NAME] = _LAUNCHER.format(python=python).encode()
    digest = hashlib.sha256(repr(sorted(files.items())).encode()).hexdigest()
    release = releases / f"{__version__}-{digest[:12]}"
    if not all(_holds(release / name, data) for name, data in files.items()):
        draft = releases / "draft"
        shutil.rmtree(draft, ignore_errors=True)
        for name, data in files.items():
            (draft / name).parent.mkdir(parents=True, exist_ok=True)
            (draft / name).write_bytes(data)
        (draft / NAME).chmod(0o755)
        # The service may not write here, and compiling at each start takes a Pi seconds.
        run(python, "-IS", "-m", "compileall", "-q", "-s", draft, draft / "lib")
        shutil.rmtree(release, ignore_errors=True)
        draft.rename(release)
    return release


def find_python() -> str:
    """An interpreter that the service can reach: it sees no home folder."""
    own = os.path.realpath(sys.executable)
    for python in ("/usr/bin/python3", own):
        if not python.startswith(("/home/", "/root/", "/tmp/", "/run/")):
            try:
                run(python, "-IS", "-c", "import ssl, sys; sys.exit(sys.version_info < (3, 11))")
            except Failed:
                continue
            return python
    raise Failed("the service needs Python 3.11 or later outside any home folder; install python3")


def _sources() -> dict[str, Path]:
    sources = {}
    for package in _PACKAGES + ("gpiod",) * bool(importlib.util.find_spec("gpiod")):
        folder = Path(importlib.import_module(package).__file__ or "").parent
        for path in (*folder.rglob("*.py"), *folder.rglob("*.json"), *folder.rglob("*.so")):
            sources[f"{package.replace('.', '/')}/{path.relative_to(folder)}"] = path
    installed = Path(__file__).resolve().parents[3] / UNIT
    in_checkout = installed.parents[3] / "deploy" / installed.name
    return sources | {UNIT: installed if installed.is_file() else in_checkout}


def _holds(path: Path, data: bytes) -> bool:
    return path.is_file() and path.read_bytes() == data

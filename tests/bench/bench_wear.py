"""littlefs block erases in a day of polling every 5 s, on a Pico W's flash that is full."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from flexmeter_host.field.board.bundle import build_bundle
from flexmeter_host.field.board.micropython import require_micropython, source_environment
from flexmeter_host.field.pilot.authority import new_authority
from support.paths import ROOT, STAND_INS


def main():
    bundle = build_bundle()
    config = json.loads((ROOT / "deploy/gateway.example.json").read_text())
    config["mqtt"]["ca"] = new_authority().certificate
    files = bundle.boot_files() | {"log": bytes(4000), "log-old": bytes(4000)}
    for copy in "ab":
        files |= {f"bundle-{copy}": bundle.data, f"config-{copy}": json.dumps(config).encode()}
    with tempfile.TemporaryDirectory() as folder:
        for name, data in files.items():
            Path(folder, name).write_bytes(data)
        script = Path(__file__).with_name("wear_board.py")
        command = [*require_micropython(), "-X", "heapsize=4m", script, folder]
        sys.exit(
            subprocess.run(command, env=source_environment([ROOT / "tests", STAND_INS])).returncode
        )


if __name__ == "__main__":
    main()

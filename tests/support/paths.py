"""Where the checkout and the optional measured data are."""

import os
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
STAND_INS = ROOT / "host_tools/flexmeter_host/sim/on_device/stand_ins"
SHARED = Path(os.environ.get("FLEXMETER_DATA", ROOT.parent / "shared" / "data"))

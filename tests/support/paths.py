"""Where the checkout and the optional measured data are."""

import os
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
SHARED = Path(os.environ.get("FLEXMETER_DATA", ROOT.parent / "shared" / "data"))

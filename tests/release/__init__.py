"""What the last release promised, and files that it stored. `record` says how they were made."""

from pathlib import Path

PINS = Path(__file__).parent / "0.1.0"

"""The shipped bundle on real rp2 firmware, in an emulator. `make test-chip` runs these tests."""

"""What turns MicroPython's Unix port into the virtual board. `start.py` is its script."""

"""What is frozen into the firmware. The build runs this, and gives it `freeze`."""

freeze("$(PORT_DIR)/modules", ("_boot.py", "rp2.py"))  # noqa: F821
freeze("$(BOARD_DIR)/modules")  # noqa: F821

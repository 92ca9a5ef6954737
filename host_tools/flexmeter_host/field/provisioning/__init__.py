"""Works on a board through its USB cable: installs the gateway, asks its health, pulls its data."""

"""The port for Linux, such as a Raspberry Pi."""

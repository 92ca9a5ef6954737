"""What the host needs to run gateway code on MicroPython: the interpreter and the libraries."""

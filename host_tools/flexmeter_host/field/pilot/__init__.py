"""Sets a pilot up: its certificate authority, its broker and its homes."""

"""All that puts a gateway in a home and keeps it there, from its credentials to its updates."""

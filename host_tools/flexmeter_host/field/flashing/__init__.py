"""Writes MicroPython to a board, once the file has been found to fit it."""

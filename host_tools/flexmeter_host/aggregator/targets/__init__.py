"""Chooses homes to meet a target, and calls reserves while the event runs."""

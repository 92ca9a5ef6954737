"""Finds devices on a bus, and takes the gateway's doctor to a board."""

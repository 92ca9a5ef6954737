"""Simulated homes, served as Modbus devices to real gateways on a fast clock."""

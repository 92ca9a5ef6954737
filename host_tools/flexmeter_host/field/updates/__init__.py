"""Sends homes a new configuration or bundle over MQTT. docs/updates.md is the reference."""

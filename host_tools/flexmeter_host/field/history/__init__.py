"""Gives a gateway a past that it has not measured. docs/history.md is the reference."""

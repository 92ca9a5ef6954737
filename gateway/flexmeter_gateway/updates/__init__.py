"""Takes a new configuration or bundle from the aggregator. docs/updates.md is the reference."""

# A new copy that has not been confirmed after this long gives way to the old one.
TRIAL_S = 600

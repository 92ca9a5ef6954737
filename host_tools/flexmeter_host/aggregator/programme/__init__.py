"""Who takes part in which event, and when each home is told."""

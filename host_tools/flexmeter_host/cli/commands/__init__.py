"""One module per command or group, each with an `app`. Heavy imports stay inside the commands."""

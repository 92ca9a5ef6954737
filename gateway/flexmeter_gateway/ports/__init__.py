"""One small port for each platform."""

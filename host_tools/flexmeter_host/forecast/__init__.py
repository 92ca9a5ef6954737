"""What a fleet will use and can shed in a coming window. docs/forecast.md has the method."""

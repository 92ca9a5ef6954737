"""The door for Python programs: DataFrames in and out, and messages that name arguments."""

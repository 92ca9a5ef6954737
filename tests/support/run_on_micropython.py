"""Runs the tests of one file on MicroPython, and prints a line of JSON for each."""

import io
import json
import sys

__import__("limits").limit_ranges()

names = {"__name__": "portable_test", "__file__": sys.argv[1]}
with open(sys.argv[1]) as source:
    exec(compile(source.read(), sys.argv[1], "exec"), names)
for name in sorted(name for name in names if name.startswith("test_")):
    trace = io.StringIO()
    try:
        names[name]()
    except Exception as error:
        sys.print_exception(error, trace)
    print("\nRESULT", json.dumps([name, trace.getvalue()]))

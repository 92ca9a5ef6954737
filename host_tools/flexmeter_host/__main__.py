"""Runs the command line as `python -m flexmeter_host`."""

from flexmeter_host.cli import main

if __name__ == "__main__":
    main()

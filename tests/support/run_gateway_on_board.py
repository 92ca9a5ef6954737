"""Runs the board's port from source on MicroPython, on the real clock: CONFIG DATA_DIR."""

import sys
import time

import machine

from flexmeter_gateway.ports.board.main import start

year, month, day, hour, minute, second, weekday = time.gmtime()[:7]
machine.RTC().datetime((year, month, day, weekday, hour, minute, second, 0))
start(sys.argv[1], sys.argv[2]).run()

"""The epochcaster command with its clock set ahead: python bench/clock_ahead.py SECONDS serve CONFIG"""

import runpy
import sys
import time

ahead_s, true_time = float(sys.argv.pop(1)), time.time
time.time = lambda: true_time() + ahead_s
runpy.run_module("ntrip", run_name="__main__")

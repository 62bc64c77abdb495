"""Cleans up after a private Ray whose driver was killed: janitor.py SCRATCH PID...

Ray's main processes die with the driver, but its agents and its folder would stay. This script
waits until its standard input closes, which happens however the driver ends. It is for Linux.
"""

import os
import shutil
import signal
import sys
import time
from contextlib import suppress

if __name__ == "__main__":
    scratch, *pids = sys.argv[1:]
    handles = []  # unlike a pid, a handle can never come to mean another process
    for pid in pids:
        with suppress(OSError):
            handles.append(os.pidfd_open(int(pid)))
    if not sys.stdin.read():  # a driver that ends in good order says so first
        for handle in handles:
            with suppress(OSError):
                signal.pidfd_send_signal(handle, signal.SIGKILL)
        time.sleep(1)
        shutil.rmtree(scratch, ignore_errors=True)

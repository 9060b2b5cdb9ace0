"""The peak memory of some code, run in a process of its own."""

import subprocess
import sys

import pytest

# Not getrusage, whose peak starts from that of the parent process.
_REPORT = "print(next(line.split()[1] for line in open('/proc/self/status') if line.startswith('VmHWM')))"

needs_proc = pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")


def peak_bytes(code, *arguments):
    command = [sys.executable, "-c", f"{code}\n{_REPORT}", *map(str, arguments)]
    return 1024 * int(subprocess.check_output(command))

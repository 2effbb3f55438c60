"""Time and peak memory of `firmflex run` on a scenario: python benchmarks/run_day.py SCENARIO [OPTIONS]"""

import os
import subprocess
import sys
import tempfile
import time


def measure(*arguments: str) -> tuple[float, float]:
    """Seconds, and the peak memory of the command's largest process in MB."""
    with tempfile.TemporaryDirectory() as out:
        began = time.perf_counter()
        command = subprocess.Popen(
            [sys.executable, "-m", "firmflex", *arguments, "--out", out], stdout=sys.stderr
        )
        _, status, usage = os.wait4(command.pid, 0)
        command.returncode = os.waitstatus_to_exitcode(status)
        if command.returncode:
            raise SystemExit(command.returncode)
        return time.perf_counter() - began, usage.ru_maxrss / 1024


if __name__ == "__main__":
    measure("demo")  # Compiles the kernels, if they are not on disk yet.
    seconds, megabytes = measure("run", *sys.argv[1:])
    print(f"{seconds:.1f} s, {megabytes:.0f} MB")

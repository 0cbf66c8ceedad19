"""Timing a Python command as a user waits for it, and the memory of all its processes."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass

import psutil

ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}


@dataclass(frozen=True)
class Timed:
    seconds: float
    megabytes: (
        float  # The most that the processes held together, looked at every `interval` seconds.
    )
    printed: str


def _bytes(process: psutil.Process) -> int:
    """Where the system can tell, libraries that the processes share are counted once."""
    return process.memory_full_info().pss if psutil.LINUX else process.memory_info().rss


def timed(*arguments: object, interval: float = 0.5, **environment: str) -> Timed:
    command, peak = [sys.executable, *map(str, arguments)], 0
    with tempfile.TemporaryFile("w+") as output:
        start, variables = time.perf_counter(), os.environ | ONE_THREAD | environment
        process = psutil.Popen(command, stdout=output, stderr=subprocess.STDOUT, env=variables)
        while True:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(_bytes(each) for each in family))
            with suppress(psutil.TimeoutExpired):
                status = process.wait(interval)
                break
        seconds = time.perf_counter() - start
        output.seek(0)
        printed = output.read()
    if status:
        sys.exit(printed)
    return Timed(seconds, peak / 1e6, printed)

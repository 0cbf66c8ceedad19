"""Settings for a process that is ours alone: the command line, or one of its workers."""

import atexit
import ctypes
import gc
import platform
import sys

# The numerical libraries read these variables as they load.
ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS",
     "VECLIB_MAXIMUM_THREADS"),
    "1",
)  # fmt: skip
# The parameters of glibc's mallopt.
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3


def tune_process() -> None:
    """Tune garbage collection and malloc for many imports and large temporary arrays."""
    # Imports make a million objects that stay, which each collection would walk through anew.
    gc.set_threshold(30_000, 5, 5)
    atexit.register(gc.freeze)
    # Otherwise each large temporary array goes back to the system, and returns a page at a time.
    # Off Linux, libc_ver would read through the interpreter's file, which Windows may refuse.
    if sys.platform == "linux" and platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(_MMAP_THRESHOLD, 2**25)
        libc.mallopt(_TRIM_THRESHOLD, 2**26)

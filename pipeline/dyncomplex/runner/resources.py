"""The memory and disk space that this machine has, and the refusal of a run that cannot fit.

An estimate may be out by a factor of two. So a run is refused only if half of its estimate is too
much, and a run that may or may not fit gets a warning.
"""

import logging
import math
import os
import shutil
import sys
from contextlib import suppress
from dataclasses import replace
from itertools import product
from pathlib import Path

import psutil

from dyncomplex.errors import TooLargeError
from dyncomplex.runner.cache import CACHE_FOLDER
from dyncomplex.runner.timing import Workload
from dyncomplex.stages.plan.footprint import Footprint, run_footprint
from dyncomplex.stages.plan.plan import Plan
from dyncomplex.utils.printable import printable

_MARGIN = 2
_OVERRIDE = "DYNCOMPLEX_IGNORE_LIMITS"
_OWN_CGROUPS, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_SMALLER = "Use fewer channels or measures, or divide the recordings between recipes."


def describe_needs(plan: Plan, cores: int) -> dict[str, str]:
    needs = run_footprint(plan)
    memory, disk = needs.memory(Workload(plan, cores).n_workers), needs.cache + needs.outputs
    return {
        "Memory": f"roughly {in_units(memory)}, of {in_units(memory_limit())} here",
        "Disk": f"roughly {in_units(disk)}, of which {in_units(needs.cache)} is the cache",
    }


def check_fit(plan: Plan, n_workers: int | None, out: Path | None = None) -> None:
    """Refuse a run that cannot fit. ``n_workers`` is None if the tasks run on a cluster."""
    order = plan.recipe.var.order
    least = run_footprint(plan, order if isinstance(order, int) else 1)
    check_memory(replace(least, tasks=()) if n_workers is None else least, n_workers or 0)
    if out:
        _check_disk(least, out)


def check_memory(least: Footprint, n_workers: int) -> None:
    limit, needed = memory_limit(), least.memory(n_workers)
    if needed > _MARGIN * limit:
        fitting = [n for n in range(n_workers) if least.memory(n) <= limit]
        _refuse(
            f"This run needs about {in_units(needed)} of memory, but only {in_units(limit)} is "
            "allowed by this machine, container or batch job.",
            f"Run it with --jobs {max(*fitting, 1)}." if fitting else _SMALLER,
        )
    elif needed > limit:
        _warn("memory", needed, limit)
    # This limit is on each process, and one of them holds the results or runs the largest task.
    limit = _address_space_limit()
    needed = max([least.results + least.writing, *(size for size, _ in least.tasks)])
    if needed > _MARGIN * limit:
        _refuse(
            f"This run needs about {in_units(needed)} of memory in one process, but `ulimit -v` "
            f"allows only {in_units(limit)}.",
            _SMALLER,
        )


def _check_disk(least: Footprint, out: Path) -> None:
    free = shutil.disk_usage(out).free
    if least.cache + least.outputs <= free:
        return
    # A run that resumes has written some of its cache already.
    cached = sum(path.stat().st_size for path in out.glob(f"{CACHE_FOLDER}/??/*.npz"))
    if (needed := max(least.cache - cached, 0) + least.outputs) <= free:
        return
    if max(least.cache / _MARGIN - cached, 0) + least.outputs / _MARGIN > free:
        _refuse(
            f"This run needs about {in_units(needed)} of disk space, but {printable(str(out))} has "
            f"only {in_units(free)} free.",
            "Free some space, or choose a folder on another drive.",
        )
    _warn("disk space", needed, free)


def _refuse(cause: str, remedy: str) -> None:
    if os.environ.get(_OVERRIDE) != "1":
        raise TooLargeError(f"{cause} {remedy} To try all the same, set {_OVERRIDE}=1.")


def _warn(resource: str, needed: float, limit: float) -> None:
    logging.getLogger("dyncomplex").warning(
        "This run may not fit: it needs roughly %s of %s, and has %s.",
        in_units(needed),
        resource,
        in_units(limit),
    )


def memory_limit() -> float:
    """The most that this process and its workers could hold, with swap, if nothing else ran."""
    memory = min(
        psutil.virtual_memory().total, _cgroup_limit("memory.max", "memory.limit_in_bytes")
    )
    swap = min(psutil.swap_memory().total, _cgroup_limit("memory.swap.max"))
    return min(memory + swap, _cgroup_limit("memory.memsw.limit_in_bytes"))


def _cgroup_limit(*files: str) -> float:
    """The lowest limit in these files, for our control group and those above it."""
    limits = [math.inf]
    for line in _OWN_CGROUPS.read_text().splitlines() if _OWN_CGROUPS.exists() else ():
        _, controllers, name = line.split(":", 2)
        group = Path(name.lstrip("/"))
        for folder, file in product((group, *group.parents), files):
            with suppress(OSError, ValueError):  # The file is absent, or says "max".
                limits.append(int((_CGROUPS / controllers / folder / file).read_text()))
    return min(limits)


def _address_space_limit() -> float:
    if sys.platform != "linux":
        return math.inf
    limit, _ = psutil.Process().rlimit(psutil.RLIMIT_AS)
    return math.inf if limit == psutil.RLIM_INFINITY else limit


def in_units(n_bytes: float) -> str:
    """Give a size to two significant digits."""
    rounded = float(f"{n_bytes:.2g}")
    return f"{rounded / 1e9:,g} GB" if rounded >= 1e9 else f"{rounded / 1e6:g} MB"

"""The subset measures at their largest sizes: python benchmarks/reach.py [--write]

Exact values at these sizes are past any literal check, so each stands beside its shortcut.
"""

import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from harness import publish, table, with_peak_megabytes
from threadpoolctl import threadpool_limits

from dyncomplex.measures.causality.bipartition import bipartition_causal_density
from dyncomplex.measures.complexity import neural_complexity
from dyncomplex.measures.phi.gaussian import integrated_information

sys.path.append(str(Path(__file__).parent.parent / "tests"))

from helpers import random_var


def calls(n_channels: int) -> dict[str, Callable]:
    model = random_var(n_channels, 2, seed=0)
    cov, lagged = model.autocovariance(1)
    phi = partial(integrated_information, cov, lagged, normalise="size")
    return {
        "C_N": partial(neural_complexity, cov),
        "BCD": partial(bipartition_causal_density, model),
        **{measure: partial(phi, measure) for measure in ("phi_ar", "phi_star", "phi_g")},
    }


RUNS = {
    "C_N": [(32, "exact"), (32, "sampled"), (256, "sampled")],
    "BCD": [(20, "exact"), (20, "sampled"), (256, "sampled")],
    "phi_ar": [(26, "exact"), (26, "search"), (64, "search"), (256, "search")],
    "phi_star": [(14, "exact"), (14, "search"), (64, "search")],
    "phi_g": [(10, "exact"), (10, "search"), (32, "search")],
}


def row(name: str, n_channels: int, method: str) -> list[object]:
    calls(4)[name](method=method)  # Compiles the kernels.
    call = partial(calls(n_channels)[name], method=method)
    ticks = [time.process_time()]
    result = call(progress=lambda fraction: ticks.append(time.process_time()))
    ticks.append(time.process_time())
    megabytes = with_peak_megabytes(call)[1]
    error = f" ± {result.stderr:.2g}" if method == "sampled" else ""
    seconds = f"{ticks[-1] - ticks[0]:.3f}", f"{np.diff(ticks).max():.3f}"
    return [name, n_channels, method, f"{result.value:.4f}{error}", *seconds, f"{megabytes:.1f}"]


if __name__ == "__main__":
    heading = "Measure", "Channels", "Method", "Value", "Seconds", "Longest step", "Peak MB"
    with threadpool_limits(1):
        rows = [row(name, *each) for name, runs in RUNS.items() for each in runs]
    print(text := table(heading, rows))
    publish("evidence/performance.md", {"reach": text})

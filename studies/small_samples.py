"""False positives of the mixed and omnibus tests in the designs that strain them most.

    python studies/small_samples.py

All values are simulated. It writes docs/measured/small_samples.csv.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from dyncomplex.stats.groups import mixed_test
from dyncomplex.stats.permutations import omnibus_test

MEASURED = Path(__file__).parents[1] / "docs" / "measured"
N_COHORTS = 10_000  # Each is one column, as a measure would be.


def mixed(correlation: float, rng: np.random.Generator) -> np.ndarray:
    """Three pairs, and 20 subjects with the first state alone."""
    a, noise = rng.standard_normal((2, 23, N_COHORTS))
    b = correlation * a + np.sqrt(1 - correlation**2) * noise
    b[3:] = np.nan
    return mixed_test(a, b).p


def omnibus(size: int, rng: np.random.Generator) -> np.ndarray:
    """Three groups of this size, of which one has five times the others' SD."""
    states = np.repeat(range(3), size)
    values = np.full((len(states), 3, N_COHORTS), np.nan)
    spreads = np.where(states == 0, 5, 1)[:, None]
    values[range(len(states)), states] = spreads * rng.standard_normal((len(states), N_COHORTS))
    return omnibus_test(values, 999, rng)[0]


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    rows = [
        (test.__name__, case, np.mean(test(case, rng) <= 0.05))
        for test, cases in ((mixed, (0, 0.5, 0.9)), (omnibus, (2, 3)))
        for case in cases
    ]
    table = pd.DataFrame(rows, columns=["test", "case", "false_positives"])
    table.to_csv(MEASURED / "small_samples.csv", index=False)

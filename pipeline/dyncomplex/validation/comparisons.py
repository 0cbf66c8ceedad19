"""Contrasts of states hold their rate in awkward designs, on tables through `compare`."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd

from dyncomplex.inference.tidy_table import compare
from dyncomplex.utils.arrays import Array
from dyncomplex.validation.bench import Bench
from dyncomplex.validation.checks import MOST_WIDTH, Check, rate_check, width_check
from dyncomplex.validation.tables import (
    DRAWS,
    N_MEASURES,
    SIZES,
    effect_at,
    noise,
    planted,
    rate_checks,
)

# The columns of a table, and for each row its level, the spread of its noise and any covariate.
Rows = dict[str, np.ndarray]
Design = Callable[[int, np.random.Generator], Rows]


def _states(in_a: slice, in_b: slice, spread_a: float, n: int, rng: np.random.Generator) -> Rows:
    """The slices are in eighths of the subjects."""
    a, b = (np.arange(each.start * n // 8, each.stop * n // 8) for each in (in_a, in_b))
    is_a = np.arange(len(a) + len(b)) < len(a)
    return {"subject": np.r_[a, b], "is_a": is_a, "spread": np.where(is_a, spread_a, 1)}


def _few_pairs(n: int, rng: np.random.Generator) -> Rows:
    a, b = np.arange(n // 2 + 2), np.arange(n // 2 - 1, n)
    is_a = np.arange(n + 3) < len(a)
    return {"subject": np.r_[a, b], "is_a": is_a, "spread": np.ones(n + 3)}


def _older_group(n: int, rng: np.random.Generator) -> Rows:
    rows = _states(slice(0, 4), slice(4, 8), 2.0, n, rng)
    age = rng.standard_normal(n) + rows["is_a"]
    return rows | {"covariate": age, "level": 2 * age}


def _more_motion(n: int, rng: np.random.Generator) -> Rows:
    rows = _states(slice(0, 8), slice(0, 8), 1.0, n, rng)
    motion = rng.standard_normal(2 * n) + rows["is_a"]
    return rows | {"covariate": motion, "level": 2 * motion}


def _two_nights(n_subjects: int, n_bouts: int, rng: np.random.Generator) -> Rows:
    """The nights differ, and each has three quarters of its bouts in one state."""
    subject, night, bout = np.indices((n_subjects, 2, n_bouts // 2)).reshape(3, -1)
    is_a = (bout % 4 == 0) != (night == 1)
    rows = {"subject": subject, "session": night, "bout": bout, "is_a": is_a}
    return rows | {"level": 3.0 * night, "spread": np.ones(len(bout))}


# With the effect that each is given at 30 subjects; it grows as the subjects get fewer.
_DESIGNS: dict[str, tuple[Design, float]] = {
    "paired": (partial(_states, slice(0, 8), slice(0, 8), 1.0), 1.0),
    "unpaired": (partial(_states, slice(0, 4), slice(4, 8), 1.0), 2.2),
    "missing states": (partial(_states, slice(0, 6), slice(2, 8), 1.0), 1.3),
    "paired, unequal variances": (partial(_states, slice(0, 8), slice(0, 8), 3.0), 2.2),
    "unpaired, the smaller group varies more": (partial(_states, slice(0, 3), slice(3, 8), 3.0), 5),
    "missing states, the rarer varies more": (partial(_states, slice(0, 3), slice(0, 8), 3.0), 5),
    "missing states, few pairs": (_few_pairs, 2.2),
    "unpaired, age differs": (_older_group, 3.5),
    "paired, motion differs": (_more_motion, 1.4),
    "two unlike nights": (lambda n, rng: _two_nights(n, 8, rng), 0.6),
    "one subject's bouts, two unlike nights": (lambda n, rng: _two_nights(1, n + 8, rng), 1.5),
}
_QUICK_DESIGNS = 3


def _contrast(name: str, n: int, seed: int) -> Array:
    """p, p_adjusted, and the estimate and the interval's ends less the truth, for each measure."""
    rng, (design, size) = np.random.default_rng(seed), _DESIGNS[name]
    rows, truth = design(n, rng), planted(effect_at(n, size))
    is_a, spread = rows.pop("is_a"), rows.pop("spread")
    values = noise((n,), rng)[rows["subject"]] + spread[:, None] * noise(is_a.shape, rng)
    values += rows.pop("level", np.zeros(1))[:, None] + is_a[:, None] * truth
    table = {key: each.repeat(N_MEASURES) for key, each in rows.items()}
    table["state"] = np.where(is_a, "a", "b").repeat(N_MEASURES)
    table |= {"measure": np.tile(range(N_MEASURES), len(is_a)), "value": values.ravel()}
    covariates = ["covariate"] * ("covariate" in rows)
    found = compare(
        pd.DataFrame(table), covariates=covariates, permutations=DRAWS, seed=seed % 2**32
    )
    errors = found[["difference", "ci_low", "ci_high"]].to_numpy().T - truth
    return np.array([found.p, found.p_adjusted, *errors])


def check_comparisons(bench: Bench) -> Iterator[Check]:
    for name in list(_DESIGNS)[: None if bench.full else _QUICK_DESIGNS]:
        for n in SIZES if bench.full else SIZES[1:]:
            case = f"{name}, {n + 8} bouts" if "bouts" in name else f"{name}, {n} subjects"
            found = bench.repeat(f"States: {case}", bench.runs(quick=40), _contrast, name, n)
            p, adjusted, error, low, high = found.swapaxes(0, 1)
            yield from rate_checks(case, p, adjusted)
            covered = (low[:, -1] <= 0) & (high[:, -1] >= 0)
            yield rate_check("coverage", case, "difference", covered, low=0.925)
            # Three subjects a side make any honest interval wide.
            most = MOST_WIDTH if n == SIZES[1] else np.inf
            yield width_check(case, "difference", (high - low)[:, -1], error[:, -1], most)

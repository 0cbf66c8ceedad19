"""Whether any of three or more states differ."""

import numpy as np
from scipy import linalg, special

from dyncomplex.stats.group_test import INTERVAL_LEVEL
from dyncomplex.stats.missing import known_mean, known_variance, ratio_or_nan, subtract
from dyncomplex.stats.permutations import order_permutations, sign_flips, step_down
from dyncomplex.utils.arrays import Array

# The states of some rows, and their values less the rows' mean.
_Stratum = tuple[np.ndarray, Array]


def omnibus_test(values: Array, n_draws: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Test whether any of three or more states differ; return p, and p corrected over measures.

    ``values`` is (subjects, states, measures). The statistic is the share of the variance that
    lies between states, within subjects who have several and between those who have one.
    """
    has = np.isfinite(values).sum(axis=2) > 0
    single = has.sum(axis=1) == 1
    repeated = np.flatnonzero(has.sum(axis=1) > 1)
    rows = [(np.flatnonzero(has[row]), values[row, has[row]]) for row in repeated]
    if single.any():
        rows.append((np.nonzero(has[single])[1], values[single][has[single]]))
    strata = [(states, np.nan_to_num(subtract(table, known_mean(table)))) for states, table in rows]
    counts = np.bincount(np.concatenate([states for states, _ in strata]), minlength=has.shape[1])
    total = np.sum([(centred**2).sum(axis=0) for _, centred in strata], axis=0)

    def test(sums: Array) -> Array:
        shares = ratio_or_nan((sums**2 / np.maximum(counts, 1)[:, None]).sum(axis=1), total)
        return np.array(step_down(shares[0], lambda columns: shares[:, columns], len(shares)))

    # Shuffling states takes their variances to be equal, which only a balanced design forgives,
    # and only up to a point. Flipping subjects' signs does not, but needs more subjects.
    is_balanced = has.all() or (single.all() and np.ptp(counts) == 0)
    p, unequal = np.zeros((2, values.shape[2])), np.ones(values.shape[2], bool)
    if is_balanced:
        p = test(_shuffled_sums(strata, len(counts), n_draws, rng))
        # A measure that some subjects lack is not balanced, whatever the others are.
        unequal = _spreads_differ(values, has) | ~np.isfinite(values[has]).all(axis=0)
    if unequal.any():
        flipped = test(_flipped_sums(strata, int(single.sum()), len(counts), n_draws, rng))
        p = np.where(unequal, np.maximum(p, flipped), p)
    return p[0], p[1]


def _spreads_differ(values: Array, has: np.ndarray) -> np.ndarray:
    """Test a balanced design for unequal variances: Mauchly's test if paired, else Bartlett's."""
    n_states = has.shape[1]
    n, k = int(has[:, 0].sum()) - 1, n_states - 1
    if n <= (k if has.all() else 0):
        return np.zeros(values.shape[2], bool)
    if has.all():
        contrasts = linalg.helmert(n_states) @ np.nan_to_num(values - known_mean(values))
        variances = np.linalg.eigvalsh(np.einsum("sim,sjm->mij", contrasts, contrasts)).T
        scale, df = n - (2 * k**2 + k + 2) / (6 * k), k * (k + 1) // 2 - 1
    else:
        variances = known_variance(values)
        scale, df = n / (1 + (n_states + 1) / (3 * n_states * n)), k
    relative = np.maximum(ratio_or_nan(variances, variances.mean(axis=0)), 1e-300)
    return special.chdtrc(df, -scale * np.log(relative).sum(axis=0)) <= INTERVAL_LEVEL


def _shuffled_sums(
    strata: list[_Stratum], n_states: int, n_draws: int, rng: np.random.Generator
) -> Array:
    orders = order_permutations([len(states) for states, _ in strata], n_draws, rng)
    sums = np.zeros((len(orders[0]), n_states, strata[0][1].shape[1]))
    for (states, centred), order in zip(strata, orders, strict=True):
        for position, state in enumerate(states):
            sums[:, state] += centred[order[:, position]]
    return sums


def _flipped_sums(
    strata: list[_Stratum], n_single: int, n_states: int, n_draws: int, rng: np.random.Generator
) -> Array:
    """Sum by state under sign flips of subjects. Those with one state form the last stratum."""
    parts = []
    for states, centred in strata[: len(strata) - bool(n_single)]:
        parts.append(np.eye(n_states)[states].T @ centred)
    if n_single:
        states, centred = strata[-1]
        marks = np.eye(n_states)[states]
        parts += list((marks - marks.mean(axis=0))[:, :, None] * centred[:, None])
    return np.tensordot(sign_flips(len(parts), n_draws, rng)[0], np.array(parts), 1)

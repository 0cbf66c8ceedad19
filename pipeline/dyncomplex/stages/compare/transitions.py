"""Whether, and when, time courses change around a change of state."""

from dataclasses import dataclass, replace

import numpy as np

from dyncomplex.stats.clusters import cluster_pvalues
from dyncomplex.stats.missing import known_mean, known_variance
from dyncomplex.utils.arrays import Array


@dataclass(frozen=True, eq=False)
class Transition:
    """Arrays are (times, measures). Times are the middles of windows, from the change of state."""

    states: tuple[str, str]
    n_events: int
    n_subjects: np.ndarray  # At each time.
    change: Array  # The mean over subjects, from each one's own baseline.
    stderr: Array
    p_adjusted: Array  # Of the cluster that a time is in, else 1; NaN where nothing was tested.

    def allowing_for(self, other: "Transition") -> "Transition":
        """Reject only what ``other`` does too, which had a suspected bias taken off its values."""
        opposed = self.change * other.change < 0
        both = np.maximum(self.p_adjusted, other.p_adjusted)
        return replace(self, p_adjusted=np.maximum(both, opposed))


def compare_with_baseline(
    states: tuple[str, str], courses: Array, n_events: int, n_draws: int, seed: int
) -> Transition:
    """``courses`` is (subjects, times, measures), with as many times before the change as after.

    The baseline is the earlier half of the times before it that half of the subjects have. The
    later half is tested too, since a measure may move before the state is scored.
    """
    n_times = courses.shape[1]
    has = np.isfinite(courses).any(axis=2)
    common = (2 * has.sum(axis=0) >= len(courses)) & has.any(axis=0)
    before = np.flatnonzero(common[: n_times // 2])
    baseline = before[: (len(before) + 1) // 2]
    changes = courses - known_mean(courses[:, baseline].swapaxes(0, 1))[:, None]
    changes = changes[np.isfinite(changes).any(axis=(1, 2))]
    changes[:, ~common] = np.nan
    counts = np.isfinite(changes).any(axis=2).sum(axis=0)
    p = np.full(courses.shape[1:], np.nan)
    tested = common & (np.arange(n_times) > (baseline[-1] if baseline.size else n_times))
    if len(changes) > 1 and tested.any():
        p[tested] = cluster_pvalues(changes[:, tested].swapaxes(1, 2), n_draws, seed).T
    stderr = np.sqrt(known_variance(changes) / np.maximum(counts, 1)[:, None])
    return Transition(states, n_events, counts, known_mean(changes), stderr, p + 0 * stderr)

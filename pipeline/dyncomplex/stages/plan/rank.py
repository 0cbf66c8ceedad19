"""Leaving out the channels that are combinations of the others."""

import numpy as np
import scipy.linalg

from dyncomplex.stages.cohort import Cohort
from dyncomplex.stages.plan.montage import Montage
from dyncomplex.utils.arrays import DATA_RANK_TOLERANCE

_MANY_CHANNELS = 400
_MANY_LOST = 16


def restore_rank(cohort: Cohort, montage: Montage) -> Montage:
    """Drop, one at a time, the channel that weighs most in the recordings' null spaces."""
    # With fewer samples than this, a small eigenvalue says nothing about the channels.
    deficient = [e for e in cohort.entries if e.quality.n_sampled > 1.5 * len(montage.channels)]
    while len(montage.channels) > 1:
        weight, nulls = np.zeros(len(montage.channels)), {}
        for entry in deficient:
            eigenvalues, vectors = np.linalg.eigh(entry.correlation(montage.channels))
            null = vectors[:, eigenvalues < DATA_RANK_TOLERANCE]
            if null.size:
                nulls[entry] = null
                weight += (null**2).sum(axis=1) * null.shape[1]
        if not nulls:
            break
        deficient = list(nulls)
        worst = max(nulls, key=lambda entry: nulls[entry].shape[1])
        if len(montage.channels) > _MANY_CHANNELS and nulls[worst].shape[1] > _MANY_LOST:
            # Pivoting picks by the same rule, without a decomposition for each channel.
            pivots = scipy.linalg.qr(nulls[worst].T, mode="r", pivoting=True)[1]
            lost = pivots[: nulls[worst].shape[1] - _MANY_LOST // 2]
        else:
            lost = np.flatnonzero(weight > weight.max() * (1 - 1e-6))[-1:]
        reason = f"lost rank: a combination of other channels in {worst.source.name}"
        montage = montage.without({montage.channels[at]: reason for at in lost})
    return montage


def without_copies(cohort: Cohort, montage: Montage) -> Montage:
    """Measures that take channels two at a time need full rank of each pair."""
    for entry in cohort.entries:
        names = montage.channels
        is_copy = np.triu(1 - np.abs(entry.correlation(names)) < DATA_RANK_TOLERANCE, 1)
        montage = montage.without(
            {
                names[copy]: f"lost rank: a multiple of {names[first]} in {entry.source.name}"
                for first, copy in np.argwhere(is_copy)[::-1]
            }
        )
    return montage

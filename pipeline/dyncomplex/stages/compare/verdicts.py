"""What becomes of a difference under a control."""

from dataclasses import dataclass

import numpy as np

from dyncomplex.stats.group_test import GroupTest
from dyncomplex.utils.arrays import Array

# A leak of a few percent is so alike in every subject that it can be significant.
_LEAST_SURVIVING_SHARE = 0.1
_MOST_REMOVED_SHARE = 0.5


@dataclass(frozen=True, eq=False)
class Control:
    """One contrast, estimated again; each array has an entry for each measure."""

    result: GroupTest
    n_subjects: np.ndarray
    whole: Array  # The difference that it is a share of.
    share: Array
    verdicts: tuple[str, ...]
    reasons: tuple[str, ...]  # Why it is untestable.


def judge(
    result: GroupTest,
    reference: GroupTest,
    alpha: float,
    n_subjects: np.ndarray,
    reasons: tuple[str, ...],
) -> Control:
    """``reference`` has the difference that the control's is a share of."""
    whole = np.where(reference.difference == 0, np.nan, reference.difference)
    share, most = result.difference / whole, np.maximum(result.low / whole, result.high / whole)
    conditions = {
        "untestable": np.isnan(result.p_family),
        "survives": (result.p_family <= alpha) & (share >= _LEAST_SURVIVING_SHARE),
        "removed": (reference.p_family <= alpha) & (most < _MOST_REMOVED_SHARE),
    }
    verdicts = np.select(list(conditions.values()), list(conditions), "unresolved").tolist()
    told = (why * (each == "untestable") for why, each in zip(reasons, verdicts, strict=True))
    return Control(result, n_subjects, reference.difference, share, tuple(verdicts), tuple(told))

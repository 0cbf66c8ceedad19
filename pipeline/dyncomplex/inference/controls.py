"""What a control is, and the verdict that it gives on a difference."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dyncomplex.inference.questions.question import Estimate
from dyncomplex.inference.values import MAIN
from dyncomplex.stats.group_test import GroupTest
from dyncomplex.utils.arrays import Array

# A leak of a few percent is so alike in every subject that it can be significant.
_LEAST_SURVIVING_SHARE = 0.1
_MOST_REMOVED_SHARE = 0.5


@dataclass(frozen=True)
class Control:
    """Another estimate of the same values, with one possible cause of a difference taken away.

    Each is declared as ``CONTROL`` in a file of stages/controls. The results store everything but
    its functions, so that stored values can be tested and reported without them.
    """

    name: str  # Also that of its layer, and the conclusion if it removes a difference.
    title: str  # As in "With power spectra matched".
    cause: str  # Completes "Cannot be told from ...".
    method: str  # Completes "Each finding was estimated again ...".
    share_of: str = MAIN  # The layer whose difference the control's is a share of.
    kinds: Sequence[str] = ()  # Those of the questions that it applies to, if not all.
    why_no_layer: str = "The run did not estimate it for this question."
    why_no_test: str = "Too few subjects or bouts gave a value."  # Unless its layer has a reason.
    in_fmri: Mapping[str, Any] = field(default_factory=dict)  # Other words for any of the above.

    # From a run's `Measurements` to the control's `ControlLayers`, or to why it has none.
    estimate: Callable[[Any], Any] | None = None
    # From the plan, pooled order, pools and matchings to a `PoolJob` for each pool that needs one.
    pool_jobs: Callable[..., Mapping[Any, Any]] | None = None

    def worded_for(self, kind: str) -> "Control":
        return replace(self, **self.in_fmri) if kind == "fmri" else self


@dataclass(frozen=True, eq=False)
class Outcome:
    """What one control leaves of one question's differences. Arrays run over the columns."""

    estimate: Estimate
    whole: Array  # The difference that the control's is a share of.
    share: Array
    verdicts: np.ndarray
    reasons: np.ndarray  # Why it is untestable.
    is_repeat: bool = False  # Its layer only repeats the main one.


def judge(result: GroupTest, reference: GroupTest, alpha: float) -> tuple[Array, np.ndarray]:
    """The share of the reference's difference that is left under a control, and the verdict."""
    whole = np.where(reference.difference == 0, np.nan, reference.difference)
    share, most = result.difference / whole, np.maximum(result.low / whole, result.high / whole)
    conditions = {
        "untestable": np.isnan(result.p_family),
        "survives": (result.p_family <= alpha) & (share >= _LEAST_SURVIVING_SHARE),
        "removed": (reference.p_family <= alpha) & (most < _MOST_REMOVED_SHARE),
    }
    return share, np.select(list(conditions.values()), list(conditions), "unresolved").astype(
        object
    )

"""The result of a test between subjects, and what the tests share."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from dyncomplex.stats.missing import known_variance, ratio_or_nan
from dyncomplex.stats.multiplicity import adjust_pvalues
from dyncomplex.utils.arrays import Array

INTERVAL_LEVEL = 0.05
Margin = Array | float


@dataclass(frozen=True, eq=False)
class GroupTest:
    """The result of a test for each measure; ``p_family`` is corrected over the measures.

    The interval holds the differences that the test would not reject at 5%. It is unbounded if
    there are too few subjects to reject any.
    """

    difference: Array
    low: Array
    high: Array
    margin: Array
    effect_size: Array
    p: Array
    p_family: Array
    exact: bool
    least_p: float  # The smallest p-value that this many subjects could give.

    @classmethod
    def untested(cls, difference: Array) -> "GroupTest":
        unknown = np.full_like(difference, np.nan)
        return cls(difference, unknown, unknown, unknown, unknown, unknown, unknown, False, 1.0)

    def among(self, n_tests: int) -> "GroupTest":
        """Apply Bonferroni's correction for this test being one of ``n_tests``."""
        p_family, least_p = np.minimum(self.p_family * n_tests, 1), min(self.least_p * n_tests, 1)
        return replace(self, p_family=p_family, least_p=least_p)

    def confirmed_by(self, other: "GroupTest", where: np.ndarray) -> "GroupTest":
        """In the marked entries, take the larger p-value and wider interval of two tests."""
        picks = {"low": np.minimum, "high": np.maximum, "p": np.maximum, "p_family": np.maximum}
        both = {key: pick(getattr(self, key), getattr(other, key)) for key, pick in picks.items()}
        changes: dict[str, Any] = {
            key: np.where(where, merged, getattr(self, key)) for key, merged in both.items()
        }
        return replace(self, **changes)

    def allowing_for(self, other: "GroupTest") -> "GroupTest":
        """Reject only if ``other``, the same test with a suspected bias removed, rejects too."""
        opposed = self.difference * other.difference < 0
        return replace(
            self,
            low=np.minimum(self.low, other.low),
            high=np.maximum(self.high, other.high),
            margin=self.margin + np.abs(self.difference - other.difference),
            p=np.maximum(np.maximum(self.p, other.p), opposed),
            p_family=np.maximum(np.maximum(self.p_family, other.p_family), opposed),
        )


def student_test(
    difference: Array, error: Array, df: Array, sd: Array, margin: Margin
) -> GroupTest:
    """Run a t test, with Holm's correction over the measures."""
    statistic = t_ratio(difference - explained_by(difference, margin), error)
    df = np.where(error == 0, 1.0, df)
    p = 2 * special.stdtr(df, -np.abs(statistic))
    half_width = special.stdtrit(df, 1 - INTERVAL_LEVEL / 2) * error + margin
    ends = difference - half_width, difference + half_width
    margins, effect = np.full_like(difference, margin), ratio_or_nan(difference, sd)
    return GroupTest(difference, *ends, margins, effect, p, adjust_pvalues(p, "holm"), False, 0.0)


def explained_by(difference: Array, margin: Margin) -> Array:
    return np.clip(difference, -margin, margin)


def t_ratio(difference: Array, error: Array) -> Array:
    """Compute a t statistic that is 0 for no difference, and huge for one without spread."""
    return difference / np.maximum(error, 1e-6 * np.abs(difference) + 1e-300)


def depends_on_draw(test: GroupTest, by_subset: Array, level: float) -> np.ndarray:
    """Whether other random subsets of channels might not give each difference.

    ``by_subset`` holds the differences as (measures, subsets). Everyone shares the subsets, so
    ``test`` lacks the error of drawing them. The two errors add, as in Clark's (1973) min F'.
    """
    count = np.isfinite(by_subset).sum(axis=1)
    error = np.sqrt(ratio_or_nan(known_variance(by_subset.T), count))
    of_subsets = special.stdtrit(count - 1, 1 - level / 2) * error
    size = np.abs(test.difference)
    of_subjects = size - np.maximum(test.low, -test.high)
    # With a cluster test or an alpha above 5%, a significant finding's interval can hold zero.
    of_subjects = np.where(of_subjects < size, of_subjects, 0)
    return ~(size > np.hypot(of_subjects, of_subsets))

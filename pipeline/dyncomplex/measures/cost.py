"""The cost of a measure, which decides whether it visits every subset or samples them."""

import math
from dataclasses import dataclass

from dyncomplex.errors import TooLargeError, check_choice

# method="auto" is exact up to this estimated time; method="exact" is refused past the next.
AUTO_SECONDS = 1.0
_REFUSED_SECONDS = 86_400.0


@dataclass(frozen=True)
class Cost:
    """The cost of one evaluation on one core. Measures with equal costs share that work."""

    work: str = ""
    exact_seconds: float = 0.0  # To visit every subset; 0 for a measure that needs none.
    shortcut: str = "sampled"  # Or "search", which has no standard error.
    shortcut_seconds: float = 0.0  # If 0, it is estimated by `flops_without_sweep`.
    flops: float = 0.0
    flops_per_sample: float = 0.0

    def is_exact(self, method: str, budget: float = AUTO_SECONDS) -> bool:
        """Resolve ``method``, which is "auto", "exact" or the name of the shortcut."""
        check_choice("method", method, ("auto", "exact", self.shortcut))
        if method == "exact" and self.exact_seconds > _REFUSED_SECONDS:
            raise TooLargeError(
                f"Exact {self.work} would take about {_duration(self.exact_seconds)}. "
                f"Use method={self.shortcut!r}, or fewer channels."
            )
        return method == "exact" or (method == "auto" and self.exact_seconds <= budget)


@dataclass(frozen=True)
class Estimate:
    """A mean over sets of channels.

    Attributes
    ----------
    value : float
        In nats.
    stderr : float
        The standard error from sampling the sets, 0 if exact. It leaves out the model's error.
    exact : bool
        Whether every set was visited.
    """

    value: float
    stderr: float
    exact: bool


def subset_count(n_channels: int) -> float:
    """Count the subsets of the channels, with a cap where a float would overflow."""
    return 2.0 ** min(n_channels, 1000)


def flops_without_sweep(n_channels: int) -> float:
    """Estimate the operations needed to sample subsets, to search, or to average over a band."""
    return 3000.0 * n_channels**3


def _duration(seconds: float) -> str:
    days = math.ceil(seconds / 86_400)
    return f"{days} days" if days < 730 else f"{days / 365:.3g} years"

"""The public way to declare a measure of one's own."""

from collections.abc import Collection
from typing import Any

from dyncomplex.measures.definition import Function, Measure


def measure(
    function: Function | None = None,
    /,
    *,
    name: str | None = None,
    label: str = "",
    unit: str = "",
    needs: Collection[str] = ("covariance",),
    resampling: str = "smooth",
    signed: bool = True,
    meaning: str = "",
    citation: str = "",
    lags: Collection[int] = (),
    least_channels: int = 2,
) -> Any:
    """Declare a function of one window as a `Measure`, to pass to `analyze` among ``measures``.

    It becomes a column like any other, with intervals, surrogates, comparisons and a place in the
    report. The function returns one finite number. Its argument always has ``cov``, ``channels``
    (their names, in the order of the arrays) and ``sfreq``; channels are standardised.

    Parameters
    ----------
    function : callable, optional
        From a window to a number. Without it, the result is a decorator.
    name : str, optional
        The column's name; by default the function's.
    label, unit, meaning, citation : str
        For the report.
    needs : set of {"covariance", "joint", "model", "samples"}
        What else the function reads: ``window.joint(lag)``, as from `lagged_covariance`;
        ``window.model``, a `VAR`; or ``window.samples``, shaped (channels, times). Samples can
        have joins, as between epochs; ``window.segments`` lists the unbroken parts.
    resampling : {"smooth", "jumps", "spread"}
        "jumps" suits a value that rests on a discrete choice, such as a maximum. "spread" gives
        intervals but no correction for bias, for a value that depends on length by definition.
    signed : bool
        False if dependence between channels can only raise it; its surrogate test is then
        one-sided.
    lags : list of int
        The lags that it passes to ``window.joint``, if any is above 1.
    least_channels : int
        The fewest channels that it works on; 1 lets it run on a depth monitor's recording.

    Returns
    -------
    Measure or callable
        The measure, or a decorator that makes one.

    Raises
    ------
    MeasureError
        If the declaration is wrong. `analyze` raises it if the function fails.

    See Also
    --------
    analyze
    dyncomplex.simulate.true_values : Its value for a known process.

    Examples
    --------
    >>> import numpy as np
    >>> import dyncomplex as dc
    >>> @dc.measure(label="Largest share of variance", needs={"covariance"})
    ... def leading_share(window):
    ...     return np.linalg.eigvalsh(window.cov)[-1] / np.trace(window.cov)
    >>> dc.simulate.true_values(dc.VAR(np.zeros((4, 4)), np.eye(4)), [leading_share])
    {'leading_share': 0.25}
    """
    declared: dict[str, Any] = {
        "label": label, "unit": unit, "needs": needs, "resampling": resampling, "signed": signed,
        "meaning": meaning, "citation": citation, "lags": lags, "least_channels": least_channels,
    }  # fmt: skip

    def declare(function: Function) -> Measure:
        return Measure(name or getattr(function, "__name__", ""), function, **declared)

    return declare if function is None else declare(function)

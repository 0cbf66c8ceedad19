"""The window of data that a measure reads: samples, summed moments or a known process."""

import math
import reprlib
import traceback
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import cache, cached_property
from numbers import Real
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from dyncomplex.errors import DataError, MeasureError
from dyncomplex.measures.definition import WINDOW_FAILURES, Measure
from dyncomplex.measures.options import Options
from dyncomplex.utils.arrays import Array, as_count, standardise, to_correlation
from dyncomplex.var.covariance import LaggedCovariance, covariance_of, lagged_covariance_of
from dyncomplex.var.fit import Fit, Regression, regress
from dyncomplex.var.model import VAR, rescale, taken_as_stable
from dyncomplex.var.moments import Lags, Moments, regression_lags
from dyncomplex.var.series import Series

Result = TypeVar("Result")


class Window(ABC):
    """The data that a measure reads. Intermediate results are computed once, on demand.

    A bootstrap replicate names the ``source`` window that it was drawn from. If it ``holds``, it
    also keeps the source's discrete choices, such as Phi's partition. Replicates and surrogates are
    marked as ``resampled``.
    """

    def __init__(
        self,
        options: Options,
        rows: Sequence[int] = (),
        *,
        source: "Window | None" = None,
        resampled: bool = False,
        holds: bool = False,
    ) -> None:
        self.options, self.rows, self.source, self.holds = options, rows, source, holds
        self.resampled = resampled or source is not None
        self._shared: dict[Hashable, Any] = {}

    @abstractmethod
    def moments(self, lags: Lags) -> Moments:
        """Return moments that include these lags."""

    @property
    def sfreq(self) -> float:
        return self.options.sfreq

    @cached_property
    def channels(self) -> tuple[str, ...]:
        names = self.options.channels
        return tuple(names[row] for row in self.rows) or names

    @cached_property
    def cov(self) -> Array:
        return covariance_of(self.moments((0,)), self.options.shrinkage)

    def joint(self, lag: int) -> LaggedCovariance:
        return lagged_covariance_of(self.moments((lag, 0)), lag, self.options.shrinkage)

    @cached_property
    def fit(self) -> Fit:
        order = self.options.order
        return Fit.of(self.moments(regression_lags(order)), order, self.options.ridge)

    @cached_property
    def model(self) -> VAR:
        return taken_as_stable(self.fit.model) if self.resampled else self.fit.model

    def shared(self, compute: Callable[..., Result], *arguments: Hashable) -> Result:
        """Return ``compute(window, *arguments)``, cached for all the measures that need it."""
        key = (compute, arguments)
        if key not in self._shared:
            self._shared[key] = compute(self, *arguments)
        return self._shared[key]

    def call_custom(self, measure: Measure) -> float:
        """Evaluate a user's measure, and name it in any error that it causes.

        Only a replicate or surrogate may fail because of its data. It is then counted and skipped.
        """
        try:
            result = measure.function(CustomMeasureWindow(self, measure))
        except MeasureError:
            raise
        except Exception as error:
            if self.resampled and isinstance(error, WINDOW_FAILURES):
                raise
            raise MeasureError(
                f"The measure {measure.name!r} raised {type(error).__name__}{_place(error)}: "
                f"{str(error)[:300].rstrip('.')}. {_remedy(measure, self)}"
            ) from error
        value = result[()] if isinstance(result, np.ndarray) else result
        is_number = isinstance(value, Real | np.bool_)
        if is_number and math.isfinite(value):
            return float(value)
        if is_number and self.resampled:
            raise DataError(f"{measure.name} is {value}.")
        hint = " Return its `.value`." if hasattr(value, "value") else ""
        raise MeasureError(
            f"The measure {measure.name!r} returned {_describe(value)}, but must return one finite "
            f"number.{hint}"
        )


class SampleWindow(Window):
    """A window of standardised samples. A replicate has ``weights``; ``seed`` is for link tests."""

    def __init__(
        self,
        series: Series,
        options: Options,
        rows: Sequence[int] = (),
        seed: int = 0,
        weights: Array | None = None,
        **origin: Any,
    ) -> None:
        super().__init__(options, rows, **origin)
        self.series, self.seed, self.weights = series, seed, weights
        self._known: dict[Lags, Moments] = {}
        self._opposite: SampleWindow | None = None

    def moments(self, lags: Lags) -> Moments:
        if lags not in self._known:
            self._known = self._find_moments(lags) | self._known
        return self._known[lags]

    def _find_moments(self, lags: Lags) -> dict[Lags, Moments]:
        if self._opposite and self.source:
            return {lags: 2 * self.source.moments(lags) + -1 * self._opposite.moments(lags)}
        within = (subset for subset in self.options.lag_sets if set(subset) < set(lags))
        unknown = [subset for subset in within if subset not in self._known]
        return Moments.of_each(self.series, [lags, *unknown], self.weights)

    @cached_property
    def fit(self) -> Regression:
        return self.fit_at(self.options.order, self.options.ridge)

    def fit_at(self, order: int, ridge: float = 0.0) -> Regression:
        """Fit a VAR at any order. Moments at a higher order also serve the run's own order."""
        return regress(self.series, order, ridge, self.weights, self.moments)

    def reweighted(self, weights: Array) -> "SampleWindow":
        return SampleWindow(self.series, self.options, self.rows, self.seed, weights, source=self)

    def opposed(self, change: Array) -> tuple["SampleWindow", "SampleWindow"]:
        """Make two replicates, weighted 1 + change and 1 - change, from one pass over the data."""
        raised, lowered = self.reweighted(1 + change), self.reweighted(1 - change)
        lowered._opposite = raised
        return raised, lowered

    def selected(self, kept: np.ndarray) -> "SampleWindow":
        """Make a replicate from some of the samples, for measures that cannot weight them."""
        series = self.series.select(kept)
        return SampleWindow(series, self.options, self.rows, self.seed, resampled=True)


class MomentWindow(Window):
    """A window of moments only, such as a pooled state; ``find`` computes them on demand."""

    def __init__(
        self, find: Callable[[Lags], Moments], options: Options, rows: Sequence[int], **origin: Any
    ) -> None:
        super().__init__(options, rows, **origin)
        self._find = cache(find)

    def moments(self, lags: Lags) -> Moments:
        return self._find(lags)


class ProcessWindow(Window):
    """A window with the exact moments of a known Gaussian process."""

    def __init__(self, model: VAR, options: Options, rows: Sequence[int] = ()) -> None:
        super().__init__(replace(options, estimator="gaussian"), rows)
        self.model = model

    def moments(self, lags: Lags) -> Moments:
        return Moments.of_process(self.model.autocovariance(max(lags)), lags, count=3)


def with_samples(window: Window) -> SampleWindow:
    if not isinstance(window, SampleWindow):
        raise DataError("This measure needs samples, which neither moments nor a model can give.")
    return window


def split(series: Series, subsets: tuple[tuple[int, ...], ...]) -> list[Series]:
    """Split a series into the run's random subsets of channels, or keep it whole without them."""
    return [series.of_channels(list(rows)) for rows in subsets] or [series]


def sample_windows(
    series: Series, options: Options, seed: int = 0, resampled: bool = False
) -> list[SampleWindow]:
    """Make a window for each subset of channels; a measure's value is its mean over them."""
    parts = zip(split(series, options.subsets), options.subsets or [()], strict=True)
    return [SampleWindow(part, options, rows, seed, resampled=resampled) for part, rows in parts]


class CustomMeasureWindow:
    """The window that a user's measure receives, with copies of what it declared it needs.

    All but ``microvolts`` is at unit variance, so that a measure which depends on scale means
    the same in a window, a replicate and a known process.
    """

    def __init__(self, window: Window, measure: Measure) -> None:
        self._window, self._measure = window, measure
        self.sfreq, self.channels = window.sfreq, window.channels

    @property
    def cov(self) -> Array:
        return to_correlation(self._window.cov)

    def joint(self, lag: int = 1) -> LaggedCovariance:
        self._check("joint", "joint")
        if as_count("lag", lag) not in (declared := self._measure.lags or (1,)):
            raise MeasureError(
                f"The measure {self._measure.name!r} reads window.joint({lag}), but declares the "
                f"lags {list(declared)}. Add {lag} to its lags=."
            )
        joint, units = self._window.joint(int(lag)), np.outer(self._scale, self._scale)
        return LaggedCovariance(joint.cov / units, joint.lagged_cov / units, joint.past_cov / units)

    @property
    def model(self) -> VAR:
        self._check("model", "model")
        return rescale(self._window.model, 1 / self._scale)

    @property
    def samples(self) -> Array:
        self._check("samples", "samples")
        return standardise(with_samples(self._window).series.data)[0]

    @property
    def microvolts(self) -> Array:
        self._check("microvolts", "microvolts")
        return with_samples(self._window).series.microvolts

    @property
    def segments(self) -> list[Array]:
        self._check("segments", "samples")
        return with_samples(self._window).series.with_data(self.samples).segments

    @property
    def _scale(self) -> Array:
        return np.sqrt(np.diagonal(self._window.cov))

    def _check(self, attribute: str, need: str) -> None:
        if need not in self._measure.needs:
            raise MeasureError(
                f"The measure {self._measure.name!r} reads window.{attribute}, which it does not "
                f"declare. Add {need!r} to its needs."
            )


def _remedy(measure: Measure, window: Window) -> str:
    if window.resampled and isinstance(window, SampleWindow) and measure.needs_half_samples:
        shortest = min(segment.shape[1] for segment in window.series.segments)
        return (
            f"That was in a replicate or surrogate, whose shortest segment has {shortest} samples. "
            "Allow for that, or set `significance.bootstrap = 0`."
        )
    return "Mend its function, or leave it out."


def _place(error: Exception) -> str:
    """Name the line of the user's function that raised. The traceback's first frame is ours."""
    frames = traceback.extract_tb(error.__traceback__)[1:2]
    return "".join(f" at line {frame.lineno} of {Path(frame.filename).name}" for frame in frames)


def _describe(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return f"an array of shape {value.shape}"
    return str(value) if isinstance(value, np.number) else reprlib.repr(value)

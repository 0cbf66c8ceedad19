"""Measuring the bias that the bootstrap leaves, on windows simulated from a subject's own model.

The bootstrap's blocks cut through slow dependence, each window loses its own mean and trend, and
the correction is of second order. What that leaves differs by measure and by state. Simulated
windows are cleaned, measured and corrected as the real ones were, and set against the same samples
taken as one long window, which the bootstrap corrects well. Sharing their samples cancels most of
the noise.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import fft

from dyncomplex.io.recording import Recording
from dyncomplex.measures.definition import Profile
from dyncomplex.measures.options import Options
from dyncomplex.measures.window import WINDOW_FAILURES, sample_windows, split
from dyncomplex.simulate.sampling import sample
from dyncomplex.stages.estimate.bootstrap import draw_pairs
from dyncomplex.stages.estimate.profiles import link_profile, link_values
from dyncomplex.stages.preprocess.clean import Cleaning, Span
from dyncomplex.stages.preprocess.joint_cleaning import JointCleaning
from dyncomplex.stats.missing import known_mean, known_variance
from dyncomplex.utils.arrays import (
    DATA_RANK_TOLERANCE,
    Array,
    remove_trend,
    standardise,
    to_correlation,
)
from dyncomplex.utils.seeds import evenly_spaced, seed_for
from dyncomplex.var.fit import choose_ridge, regress
from dyncomplex.var.model import VAR
from dyncomplex.var.order import CRITERIA, LEAST_SAMPLES_PER_PARAMETER, curves_of
from dyncomplex.var.series import Series

_LONG_PAIRS = 2
_TRIAL_WINDOWS = 6
_FEW_CHANNELS = 8
# The long window keeps some bias too, so where the truth is known the simulation finds only about
# four fifths of the leftover.
_ALLOWANCE = 1.5
_MOST_LAGS = 10  # Enough for the signals' memory, which is what decides the bias.
_SLOWING_STEPS = 2
# Poles grow by at most this factor, and the slowest mode lasts at most this many times as long.
_MOST_SCALE, _MOST_SLOWING = 1.25, 4


@dataclass(frozen=True, eq=False)
class ResidualBias:
    """NaN for a measure whose bias could not be measured."""

    bias: Array  # The most that may be left, with its sign.
    error: Array  # Its Monte Carlo error.
    link_bias: Array


def measure_residual_bias(
    recording: Recording,
    spans: tuple[Span, ...],
    cleaning: Cleaning,
    options: Options,
    n_windows: int,
    seed: int,
) -> ResidualBias:
    """``spans`` are the real windows that the model is fitted to."""
    batches = list(JointCleaning(recording, spans, cleaning).batches())
    segments = [each for series, _ in batches for each in series.segments]
    weights = np.concatenate([weights for _, weights in batches])
    data = Series.join(segments)
    whole_trend = recording.kind == "fmri"
    # A measure that is defined at this length has no bias.
    biased = options.only(lambda each: each in options.active and each.resampling != "spread")
    links, found = link_profile(options), []
    windows = [next(cleaning.windows(recording, span)) for span in spans]
    subsets = options.subsets if options.subsets or links else _few_channels(biased, data)
    real = zip(*(split(each, subsets) for each in windows), strict=True)
    for rows, part, like in zip(subsets or [()], split(data, subsets), real, strict=True):
        names = tuple(options.channels[row] for row in rows) or options.channels
        own = replace(biased, channels=names, subsets=())
        simulation = _Simulation(like[0], cleaning.linear_detrend, whole_trend, own, links)
        model, own_seed = fit_stable(part, weights, options.order), seed_for(seed, *rows)
        if model:
            trial = partial(simulation.windows, seed=seed_for(own_seed, "trial"))
            model = match_autocorrelation(like, shrink_coefficients(model, part.n_samples), trial)
        found.append(simulation.run(model, n_windows, own_seed))
    defined = np.array([column.resampling == "spread" for column in options.columns])
    bias = np.where(defined, 0, known_mean(np.array([each.bias for each in found])))
    squares = np.array([each.error**2 for each in found])
    error = np.sqrt(known_mean(squares) / np.maximum(np.isfinite(squares).sum(axis=0), 1))
    link_bias = found[0].link_bias if links else np.empty(0)
    return ResidualBias(bias, np.where(defined, 0, error), link_bias)


def _few_channels(options: Options, data: Series) -> tuple[tuple[int, ...], ...]:
    """A mean over channels or pairs is as biased in a few, and a model of all may not exist.

    Nor may one of those few, as after an average reference, so they are kept independent.
    """
    if any(each.needs_full_rank for each in options.active):
        return ()
    rows: list[int] = []
    for row in evenly_spaced(options.size, _FEW_CHANNELS):
        chosen = data.data[[*rows, row]]
        if np.linalg.eigvalsh(to_correlation(chosen @ chosen.T))[0] > DATA_RANK_TOLERANCE:
            rows.append(row)
    least = max((each.least_channels for each in options.active), default=1)
    return (tuple(rows),) if least <= len(rows) < options.size else ()


def _sample(model: VAR, n_samples: int, seed: int) -> Array:
    """Noise is dealt in order of its variance, so that the channels' order does not matter."""
    order = np.argsort(np.diag(model.noise_cov))
    ordered = VAR(model.coefs[:, order][:, :, order], model.noise_cov[np.ix_(order, order)])
    return sample(ordered, n_samples, seed=seed)[np.argsort(order)]


@dataclass(frozen=True, eq=False)
class _Simulation:
    template: Series  # A real window, for its length and its joins.
    linear_detrend: bool
    whole_trend: bool
    options: Options
    links: Profile | None  # They are biased even if the measure that keeps them is not.

    def windows(self, model: VAR, seed: int) -> list[Series]:
        data = _sample(model, _TRIAL_WINDOWS * self.template.n_samples, seed)
        return [self._clean(each) for each in np.split(data, _TRIAL_WINDOWS, axis=1)]

    def run(self, model: VAR | None, n_windows: int, seed: int) -> ResidualBias:
        n_columns = len(self.options.columns)
        if model is None:
            unknown = np.full(n_columns, np.nan)
            return ResidualBias(unknown, unknown, np.full(self.options.size**2, np.nan))
        data = _sample(model, n_windows * self.template.n_samples, seed)
        whole = replace(Series.join([standardise(data)[0]]), scale=self.template.scale)
        long = self._measure(whole, _LONG_PAIRS, seed)
        windows = enumerate(np.split(data, n_windows, axis=1))
        found = [self._measure(self._clean(each), 1, seed_for(seed, at)) for at, each in windows]
        values, removed = np.swapaxes(found, 0, 1)
        count = np.isfinite(removed).sum(axis=0)
        left = known_mean(values) - known_mean(removed) - (long[0] - long[1])
        bias = np.where(2 * count > n_windows, _ALLOWANCE * left, np.nan)
        # A window's own quadratic noise is as large as that of one pair.
        error = np.sqrt(2 * known_variance(removed) / np.maximum(count, 1))
        return ResidualBias(bias[:n_columns], error[:n_columns], bias[n_columns:])

    def _clean(self, data: Array) -> Series:
        pieces = [data] if self.whole_trend else self.template.with_data(data).segments
        times = [np.arange(each.shape[1]) for each in pieces]
        detrended = [
            remove_trend(piece, time if self.linear_detrend and len(time) > 1 else None)
            for piece, time in zip(pieces, times, strict=True)
        ]
        return self.template.with_data(standardise(np.hstack(detrended), centre=False)[0])

    def _measure(self, series: Series, n_pairs: int, seed: int) -> tuple[Array, Array]:
        """The values, and the bias that the bootstrap finds in them; links follow the measures."""
        parts = sample_windows(series, self.options, resampled=True)
        values = np.array([column.value_or_nan(parts) for column in self.options.columns])
        pair = draw_pairs(series, parts, n_pairs, seed, self.links, stability=False)
        removed = (known_mean(pair.values.mean(axis=1)) - values) / pair.strength**2
        return np.append(values, link_values(self.links, parts)), np.append(removed, pair.link_bias)


def fit_stable(data: Series, weights: Array, least_ceiling: int) -> VAR | None:
    """A stable model by least squares or, where the data do not give one, with a ridge."""

    def is_supported(order: int) -> bool:
        rows = data.rows(order).sum()
        return rows >= max(
            LEAST_SAMPLES_PER_PARAMETER * data.n_channels * order, data.n_samples / 2
        )

    ceiling = sum(map(is_supported, range(1, max(_MOST_LAGS, least_ceiling) + 1)))
    try:
        if ceiling:
            curve = curves_of(regress(data, ceiling, 0.0, weights))[CRITERIA.index("hqc")]
            if (model := regress(data, max(int(curve.argmin()), 1), 0.0, weights).model).is_stable:
                return model
        model = regress(data, 1, choose_ridge(data, 1), weights).model
        return model if model.is_stable else None
    except WINDOW_FAILURES:
        return None


def shrink_coefficients(model: VAR, n_samples: int) -> VAR:
    """Shrunk toward lags that are the same in every direction, by what chance would have added."""
    n, order = model.n_channels, model.order
    alike = np.trace(model.coefs, axis1=1, axis2=2)[:, None, None] / n * np.eye(n)
    rest, lagged = np.hstack(model.coefs - alike), model.autocovariance(order)
    lags = range(order)
    past = np.block([[lagged[j - i] if j >= i else lagged[i - j].T for j in lags] for i in lags])
    wald = n_samples * np.trace(np.linalg.solve(model.noise_cov, rest @ past @ rest.T))
    share = np.sqrt(max(1 - order * (n**2 - 1) / max(wald, 1e-9), 0))
    shrunk = VAR(alike + share * (model.coefs - alike), model.noise_cov)
    return shrunk if shrunk.is_stable else model


def match_autocorrelation(
    real: Sequence[Series], model: VAR, simulate: Callable[[VAR], list[Series]]
) -> VAR:
    """With poles moved outward until simulated windows remember as long as the real ones."""
    radius, lags = max(model.spectral_radius, 1e-9), np.arange(1, model.order + 1)
    most = min(_MOST_SCALE, (1 - (1 - radius) / _MOST_SLOWING) / radius)
    target, slowed, scale = _pole(real), model, 1.0
    for _ in range(_SLOWING_STEPS):
        scale = float(np.clip(scale * target / max(_pole(simulate(slowed)), 1e-9), 1, most))
        slowed = VAR(model.coefs * scale ** lags[:, None, None], model.noise_cov)
    return slowed


def _pole(windows: Sequence[Series]) -> float:
    """That of the AR(1) whose sample covariances are as noisy, by Bartlett's formula.

    Channels are whitened first, since a determinant weighs weak directions as much as loud ones.
    """
    sums = []
    for each in windows:
        _, sizes, white = np.linalg.svd(each.data, full_matrices=False)
        size = fft.next_fast_len(2 * each.n_samples, real=True)
        power = np.abs(fft.rfft(white[sizes > 1e-7 * sizes[0]], size)) ** 2
        sums.append((fft.irfft(power.mean(axis=0), size)[1 : each.n_samples // 8] ** 2).sum())
    return float(np.sqrt(np.mean(sums) / (1 + np.mean(sums))))

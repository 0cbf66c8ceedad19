"""The measures of each epoch as a table, with no cleaning, no tests and no files."""

import re
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from tqdm import tqdm

from dyncomplex.errors import DataError, TooLargeError
from dyncomplex.io.channels.units import is_like_eeg
from dyncomplex.io.epochs import Epochs, open_epochs
from dyncomplex.measures.causality.density import density_by_channel
from dyncomplex.measures.definition import WINDOW_FAILURES, Measure, Profile
from dyncomplex.measures.markers.troughs import find_troughs
from dyncomplex.measures.options import FASTEST_FMRI, LinkRule, Options
from dyncomplex.measures.phi.partitions import entropy_normaliser_is_valid
from dyncomplex.measures.registry import DEFAULT_MEASURES
from dyncomplex.measures.window import SampleWindow
from dyncomplex.recipe.base import as_toml
from dyncomplex.recipe.loading import parse_recipe
from dyncomplex.recipe.model import Recipe
from dyncomplex.runner.workers import one_thread
from dyncomplex.stages.estimate.profiles import GRANGER
from dyncomplex.stages.estimate.windows import WINDOW_RANK_TOLERANCE
from dyncomplex.stages.plan.measure_options import USUAL_CEILING, check_measures
from dyncomplex.stages.screen.spectrum import spectrum_length, welch
from dyncomplex.stages.screen.stretches import runs_of
from dyncomplex.utils.arrays import Array, check_not_flat, check_rank, standardise, to_correlation
from dyncomplex.utils.seeds import evenly_spaced, seed_for
from dyncomplex.var.covariance import choose_shrinkage
from dyncomplex.var.model import require_stable
from dyncomplex.var.order import CRITERIA, LEAST_SAMPLES_PER_PARAMETER, criterion_curves
from dyncomplex.var.series import Series

_SURVEYED_EPOCHS = 64
_MOST_REASONS = 3
_OUT_OF_RANGE = "The value is kept, but the measure is outside its range. Leave it out."
_WORTH_A_BAR = 2.0  # seconds
# Those of a run, without the proxies, which real EEG nearly always takes outside their range.
_USUAL = [name for name in DEFAULT_MEASURES if "proxy" not in name]


def features(
    data: Any,
    measures: Any = None,
    *,
    sfreq: float | None = None,
    length: float | None = None,
    by_channel: bool = False,
    order: int | str = "hqc",
    channel_names: Sequence[str] | None = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Compute measures for each epoch or window.

    The samples are measured as they are: nothing is filtered, detrended or corrected for bias.

    Parameters
    ----------
    data : Epochs, Raw, or array of shape (epochs, channels, times) or (channels, times)
        Of an MNE object, the brain channels that are not marked as bad are used.
    measures : list or dict, optional
        Names, or your own from `measure`; by default a run's, but no proxies. A dictionary
        is a recipe's [measures] table, such as ``{"include": ["cd"], "bands": ["alpha"]}``.
    sfreq : float, optional
        The sampling rate of an array, in Hz.
    length : float, optional
        The seconds in each window of continuous data. What is left at the end is not used.
    by_channel : bool
        Add a column for each channel, such as ``lz_Cz``, for ``cd`` and the markers of channels or
        pairs. For pairs it is the mean over that channel's pairs.
    order : int or {"hqc", "aic", "bic"}
        The VAR order, or the criterion that chooses one for all epochs.
    channel_names : list of str, optional
        For an array.
    n_jobs : int, optional
        Processes to use; -1 takes every core.
    progress : bool
        Show a bar on standard error, once the work has lasted two seconds.

    Returns
    -------
    table : DataFrame
        A row for each epoch, indexed by ``epochs.selection`` or else by number or onset, with the
        measures and then any metadata. What cannot be measured is NaN, and one warning says why.
        ``table.attrs`` has the channels, the order and whatever else was chosen.

    See Also
    --------
    Features : The same for scikit-learn, with the choices made from the training data alone.
    analyze : Cleans the data, and tests differences.

    Notes
    -----
    The accuracy is a run's. So beyond about a dozen channels some measures sample or search their
    subsets, the same ones in each epoch, unless ``method`` is "exact". Spectral markers keep inside
    the filters that an MNE object declares, but an array declares none.

    Examples
    --------
    >>> import numpy as np
    >>> import dyncomplex as dc
    >>> epochs = np.random.default_rng(0).standard_normal((5, 2, 200))
    >>> table = dc.features(epochs, ["cn", "lz"], sfreq=100, by_channel=True)
    >>> len(table), list(table)
    (5, ['cn', 'lz', 'lz_ch1', 'lz_ch2'])
    """
    epochs = open_epochs(data, sfreq, length, channel_names)
    extractor = Extractor.fit(epochs, measures, order, by_channel)
    if clashes := [name for name in extractor.names if name in epochs.rows]:
        raise DataError(f"The metadata already have a column {clashes[0]!r}. Rename or drop it.")
    values = extractor.measure(epochs, n_jobs, progress)
    table = pd.DataFrame(values, epochs.rows.index, extractor.names, copy=False)
    table = pd.concat([table, epochs.rows], axis=1) if epochs.rows.shape[1] else table
    table.attrs = extractor.choices
    return table


@dataclass(frozen=True, eq=False)
class Extractor:
    """The choices that all epochs share, and the columns that follow from them."""

    options: Options
    by_channel: bool

    @classmethod
    def fit(cls, epochs: Epochs, measures: Any, order: int | str, by_channel: bool) -> "Extractor":
        asked = as_toml([measures] if isinstance(measures, str | Measure) else measures)
        table = asked if isinstance(asked, dict) else {"include": asked}
        tables = {
            "measures": {"include": _USUAL} | ({} if asked is None else table),
            "var": {"order": as_toml(order)},
        }
        with one_thread():
            extractor = cls(_choose_options(epochs, parse_recipe(tables, "features")), by_channel)
        if by_channel and extractor.names == extractor.options.names:
            raise DataError(
                "None of these measures has a value for each channel, as cd, lz and wpli have. "
                "Leave out `by_channel`."
            )
        if repeated := [name for name, count in Counter(extractor.names).items() if count > 1]:
            raise DataError(f"Two columns would be called {repeated[0]!r}. Rename one of them.")
        return extractor

    @property
    def names(self) -> list[str]:
        mapped = [column.name for column in self.options.columns if self._profile(column)]
        channels = self.options.channels
        return [*self.options.names, *(f"{name}_{own}" for name in mapped for own in channels)]

    @property
    def choices(self) -> dict[str, Any]:
        names = ("channels", "sfreq", "order", "normalise", "shrinkage", "stopbands")
        chosen = {name: getattr(self.options, name) for name in names}
        sampled = [c.name for c in self.options.columns if not self.options.is_exact(c)]
        return chosen | {"passband": self.options.intact, "sampled": sampled}

    def _profile(self, column: Measure) -> Profile | None:
        """The array from which a column's value for each channel comes, if that is wanted."""
        own = f"{column.name}_by_channel", f"{column.name}_by_pair"
        names = [GRANGER] if column.name == "cd" else own
        profiles = (profile for profile in column.profiles if profile.name in names)
        return next(profiles, None) if self.by_channel else None

    def measure(self, epochs: Epochs, n_jobs: int | None, progress: bool) -> Array:
        """The values as (epochs, names), with one warning for all that are missing."""
        if self.options.needs("microvolts") and not epochs.is_in_volts:
            raise DataError(
                "Some of these measures need microvolts. Pass EEG as an MNE object, in volts, or "
                "give `unit` to `analyze`."
            )
        values, done = np.empty((len(epochs.rows), len(self.names))), 0
        failures: dict[str, tuple[list[int], set[str]]] = {}
        work = Parallel(n_jobs, return_as="generator")
        bar = tqdm(total=len(values), unit="epoch", delay=_WORTH_A_BAR, disable=not progress)
        with one_thread(), bar:
            for rows, reasons in work(map(delayed(self._measure_batch), epochs.batches())):
                values[done : done + len(rows)] = rows
                for (at, reason), names in reasons.items():
                    places, measures = failures.setdefault(reason, ([], set()))
                    places.append(done + at)
                    measures.update(names)
                done += len(rows)
                bar.update(len(rows))
        if failures:
            warnings.warn(_describe(failures, epochs.rows.index), stacklevel=3)
        return values

    def _measure_batch(self, batch: Array) -> tuple[Array, dict[tuple[int, str], list[str]]]:
        """Also the measures that failed, by epoch and reason."""
        n_epochs, n_channels, _ = batch.shape
        columns, reasons = self.options.columns, defaultdict(list)
        values = np.full((len(columns), n_epochs), np.nan)
        maps = np.full((len(columns), n_epochs, n_channels), np.nan)
        left = dict(enumerate(columns))
        with suppress(*WINDOW_FAILURES):
            # A marker of single channels ignores scale, and can take many epochs in one call.
            series = _series(batch.reshape(-1, batch.shape[2]), is_standardised=False)
            stacked = SampleWindow(series, self.options)
            for index, column in list(left.items()):
                if column.profiles and column.profiles[0].dims == ("channel",):
                    maps[index] = column.profiles[0].compute(stacked).reshape(n_epochs, -1)
                    values[index] = maps[index].mean(axis=1)
                    del left[index]
        for at, epoch in enumerate(batch if left else ()):
            window = None
            for index, column in left.items():
                try:
                    window = window or SampleWindow(
                        _series(epoch, with_scale=self.options.needs("microvolts")), self.options
                    )
                    values[index, at] = _value(column, window)
                    if profile := self._profile(column):
                        array = profile.compute(window)
                        maps[index, at] = array if array.ndim == 1 else density_by_channel(array)
                    if any(own.invalidates and own.applies(window) for own in column.caveats):
                        reasons[at, _OUT_OF_RANGE].append(column.name)
                except TooLargeError:
                    raise
                except WINDOW_FAILURES as error:
                    reasons[at, self._named(str(error))].append(column.name)
        mapped = [own for own, column in zip(maps, columns, strict=True) if self._profile(column)]
        return np.hstack([values.T, *mapped]), dict(reasons)

    def _named(self, reason: str) -> str:
        """The array functions know channels only by their positions."""
        return re.sub(r"(?<=^Channel )\d+", lambda at: self.options.channels[int(at[0])], reason)


def _series(samples: Array, is_standardised: bool = True, with_scale: bool = False) -> Series:
    if not np.isfinite(samples).all():
        raise DataError("Some samples are missing, infinite or marked as bad.")
    check_not_flat(samples)
    data = standardise(samples)[0] if is_standardised else samples
    # Only epochs in volts get as far as a measure that reads the scale.
    scale = 1e6 * samples.std(axis=1, keepdims=True) if with_scale else None
    if with_scale and not is_like_eeg(1e6 * np.abs(np.diff(samples)).mean()):
        raise DataError("No EEG in volts is of this size. Scale the data to volts, as MNE expects.")
    return Series(data, np.arange(samples.shape[1]), scale=scale)


def _value(column: Measure, window: SampleWindow) -> float:
    if column.needs_full_rank and not window.options.shrinkage:
        window.shared(_check_rank)
    if "model" in column.needs:
        window.shared(_check_stable)
    if not column.is_built_in:  # As in a replicate, it may then fail because of its data.
        window = SampleWindow(window.series, window.options, resampled=True)
    return column.estimate(window)[0]


def _check_rank(window: SampleWindow) -> None:
    check_rank("The epoch", window.cov, WINDOW_RANK_TOLERANCE)


def _check_stable(window: SampleWindow) -> None:
    require_stable(window.model)


def _describe(failures: dict[str, tuple[list[int], set[str]]], index: pd.Index) -> str:
    n_failed = len({at for places, _ in failures.values() for at in places})
    commonest = sorted(failures.items(), key=lambda item: -len(item[1][0]))
    causes = [
        f"In {len(places)} (first at {index.name} {index[places[0]]}), for "
        f"{', '.join(sorted(names))}: {reason}"
        for reason, (places, names) in commonest[:_MOST_REASONS]
    ]
    more = ["Others had further causes."] if len(failures) > _MOST_REASONS else []
    return "\n".join(
        [f"{n_failed} of {len(index)} epochs have NaN or invalid values.", *causes, *more]
    )


def _choose_options(epochs: Epochs, recipe: Recipe) -> Options:
    """Resolve every "auto", as a run does."""
    settings, size, test = recipe.measures, len(epochs.channels), recipe.significance
    if lacking := [measure.name for measure in settings.include if measure.least_channels > size]:
        raise DataError(f"{lacking[0]} needs more channels than {size}. Choose other measures.")
    check_measures(recipe, size, epochs.sfreq)
    if settings.needs("model") or (settings.needs_full_rank and not settings.shrinkage):
        _check_support(epochs)
    keys = ("method", "permutations", "lag", "lags", "estimator", "bands", "group_sizes")
    options = Options(
        settings.include,
        epochs.channels,
        epochs.sfreq,
        links=LinkRule(test.link_test, test.link_correction, test.alpha, test.link_permutations),
        seed=seed_for(recipe.seed, "subsets of measures"),
        passband=epochs.passband,
        partition=_find_partition(settings.partition, epochs.channels),
        **{key: getattr(settings, key) for key in keys},
    )
    chosen: dict[str, Any] = {"shrinkage": settings.shrinkage, "normalise": settings.normalise}
    if settings.needs("model"):
        chosen["order"] = _choose_order(epochs, recipe.var.order)
    if settings.shrinkage == "auto":
        chosen["shrinkage"] = max(round(float(_survey(epochs, choose_shrinkage, 0.0)), 2), 0.01)
    if settings.uses("stopbands"):
        chosen["stopbands"] = _find_stopbands(epochs)
    options = replace(options, **chosen)
    if settings.uses("normalise") and settings.normalise == "auto":
        is_valid = all(_entropy_validities(epochs, options))
        options = replace(options, normalise="entropy" if is_valid else "size")
    return options


def _check_support(epochs: Epochs) -> None:
    """Rounding in the file can hide a lost rank from the test of one epoch, but not from this."""
    size = len(epochs.channels)
    if epochs.n_times < LEAST_SAMPLES_PER_PARAMETER * size:
        raise DataError(
            f"Epochs of {epochs.n_times} samples support measures of all channels together only up "
            f"to {epochs.n_times // LEAST_SAMPLES_PER_PARAMETER} channels, and there are {size}. "
            "Use longer epochs or fewer channels."
        )
    covariance = _survey(epochs, lambda own: (cov := np.cov(own.data)) / np.trace(cov), None, False)
    if covariance is not None:
        check_rank("The mean epoch", to_correlation(covariance))


def _survey(
    epochs: Epochs, estimate: Callable[[Series], Any], default: Any, is_standardised: bool = True
) -> Any:
    """The mean of an estimate over epochs spread through the data, of those that give one."""
    estimates = []
    for at in evenly_spaced(len(epochs.rows), _SURVEYED_EPOCHS):
        (epoch,) = epochs.read(at, at + 1)
        with suppress(*WINDOW_FAILURES):
            estimates.append(estimate(_series(epoch, is_standardised)))
    return np.mean(estimates, axis=0) if estimates else default


def _choose_order(epochs: Epochs, order: int | str) -> int:
    size, n_times = len(epochs.channels), epochs.n_times
    if isinstance(order, int) and n_times < (needed := order + size * (order + 2)):
        raise DataError(
            f"A VAR of order {order} on {size} channels needs {needed} samples an epoch, and these "
            f"have {n_times}. Use longer epochs, fewer channels or a lower `order`."
        )
    if isinstance(order, int):
        return order
    usual = USUAL_CEILING["eeg" if epochs.sfreq > FASTEST_FMRI else "fmri"]
    most = max(min(usual, n_times // (LEAST_SAMPLES_PER_PARAMETER * size + 1)), 1)
    curves = _survey(epochs, lambda series: criterion_curves(series, most), np.zeros((3, 1)))
    return max(int(np.argmin(curves[CRITERIA.index(order)])), 1)


def _find_stopbands(epochs: Epochs) -> tuple[tuple[float, float], ...]:
    """The troughs of notch filters, which the spectral exponent leaves out."""
    length = min(spectrum_length(epochs.sfreq), epochs.n_times)
    spectrum = _survey(epochs, lambda own: welch(own.data, epochs.sfreq, length).mean(axis=0), None)
    troughs = [] if spectrum is None else runs_of(find_troughs(spectrum)).tolist()
    step = epochs.sfreq / length
    return tuple((start * step, (stop - 1) * step) for start, stop in troughs)


def _entropy_validities(epochs: Epochs, options: Options) -> Iterator[bool]:
    for epoch in (epoch for batch in epochs.batches() for epoch in batch):
        with suppress(*WINDOW_FAILURES):
            window = SampleWindow(_series(epoch), options)
            _check_rank(window)
            for lag in (options.lag, *options.lags):
                yield entropy_normaliser_is_valid(window.joint(lag).cov)


def _find_partition(
    parts: Sequence[Sequence[Any]], channels: tuple[str, ...]
) -> tuple[tuple[int, ...], ...] | None:
    named = sorted(name for part in parts for name in part)
    if parts and (named != sorted(channels) or len(parts) < 2 or not all(parts)):
        raise DataError(f"`partition` needs parts with each of these once: {', '.join(channels)}.")
    return tuple(tuple(map(channels.index, part)) for part in parts) or None

"""Checking and measuring every window of a run."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from functools import cache

import numpy as np
from numpy.typing import NDArray

from dyncomplex.errors import DataError, MeasureError, NormaliserError, UnstableModelError
from dyncomplex.io.recording import Recording
from dyncomplex.io.source import Source
from dyncomplex.measures.complexity import proxies_of
from dyncomplex.measures.options import Options
from dyncomplex.measures.window import WINDOW_FAILURES, SampleWindow, Window, sample_windows
from dyncomplex.stages.cohort import Cohort, Entry
from dyncomplex.stages.estimate.profiles import is_mapped, kept_profiles, mean_profiles
from dyncomplex.stages.plan.plan import Plan
from dyncomplex.stages.preprocess.clean import Cleaning, Span
from dyncomplex.stats.stationarity import assess_stationarity
from dyncomplex.utils.arrays import Array, check_rank
from dyncomplex.utils.seeds import seed_for
from dyncomplex.var.model import require_stable
from dyncomplex.var.order import curves_of, residual_whiteness
from dyncomplex.var.series import Series

# Each diagnostic of a window, and what it is.
DIAGNOSTICS = {
    "stationary": "1 if no check of stationarity flagged the window",
    "adf": "ADF statistic, median over channels",
    "kpss": "KPSS statistic, median over channels",
    "variance_ratio": "Loudest over quietest sixth of the window, largest over channels",
    "spectral_change": "Share of prediction error due to a spectral change, largest over channels",
    "order_aic": "The order that AIC would choose for this window alone",
    "order_hqc": "The order that HQC would choose for this window alone",
    "order_bic": "The order that BIC would choose for this window alone",
    "whiteness_p": "p-value of the portmanteau test of the residuals",
    "whiteness_ratio": "Portmanteau statistic over its degrees of freedom; near 1 if white",
    "proxy_radius": "Spectral radius of the correlation matrix less its diagonal",
    "proxy_valid": "1 if that radius is below 1, so that the proxies' series converges",
}
WINDOW_RANK_TOLERANCE = 1e-8
_WHITENESS_RATIO_LIMIT = 1.1
# Windows times pairs of channels, so that a dense cap's few windows still spread over the cores.
_PAIRS_PER_TASK = 2**13
# A long recording spreads well enough in larger tasks, and the cache holds matrices for each task.
_ENOUGH_TASKS = 64


def caveat_flags(parts: Sequence[Window]) -> list[str]:
    caveats = {each.flag: each for column in parts[0].options.active for each in column.caveats}
    gravest_first = sorted(caveats.values(), key=lambda each: not each.invalidates)
    return [each.flag for each in gravest_first if any(map(each.applies, parts))]


def smaller_sides(window: Window) -> NDArray[np.int8]:
    """For each measure that has a bipartition, 1 for the channels of its smaller part."""
    options = window.options
    sides = np.zeros((len(options.partitioned), options.size), np.int8)
    for side, column in zip(sides, options.partitioned, strict=True):
        if column not in options.active:
            side[:] = -1
            continue
        first, second = column.partition(window)  # type: ignore[misc]
        side[list(first if len(first) < len(second) else second)] = 1
    return sides


@dataclass(frozen=True, eq=False)
class Measured:
    """A span's results."""

    values: Array  # (windows, measures); NaN in a window that was left out
    stderr: Array
    diagnostics: Array  # (windows, DIAGNOSTICS)
    flags: NDArray[np.str_]
    reasons: NDArray[np.str_]  # Why a window was left out.
    partitions: NDArray[np.int8]  # (windows, measures, channels): 1 in the smaller part, -1 unknown
    # Summed over the usable windows. In a run, `_ProfileSums` leaves a span only some of them.
    profiles: dict[str, Array] = field(default_factory=dict)

    @classmethod
    def join(cls, parts: Sequence["Measured"]) -> "Measured":
        """Of consecutive windows."""
        joined = {name: np.concatenate([vars(part)[name] for part in parts]) for name in _BY_WINDOW}
        return cls(**joined, profiles=_summed(part.profiles for part in parts))

    def split(self, count: int) -> list["Measured"]:
        """Into equal parts, of which the first usable one keeps the sums of the profiles."""
        arrays = zip(*(np.split(vars(self)[name], count) for name in _BY_WINDOW), strict=True)
        parts = [Measured(*own) for own in arrays]
        max(parts, key=lambda part: (part.reasons == "").any()).profiles.update(self.profiles)
        return parts


_BY_WINDOW = [each.name for each in fields(Measured) if each.name != "profiles"]


def measure_span(
    recording: Recording,
    span: Span,
    cleaning: Cleaning,
    options: Options,
    drop: bool,
    seed: int,
    *further: Span,
) -> Measured:
    """``drop`` leaves out the windows that are not stationary."""
    rows = []
    profiles: dict[str, Array] = {}
    windows = (
        (own.window(index, options.sfreq), series)
        for own in (span, *further)
        for index, series in enumerate(cleaning.windows(recording, own))
    )
    for alone, series in windows:
        row = _Row(options, alone)
        parts = sample_windows(series, options, window_seed(seed, alone))
        try:
            profiles = _summed([profiles, row.fill(series, parts, cleaning.linear_detrend, drop)])
        except MeasureError as error:
            place = f"The window is at {alone.onset:g} s in {recording.name}."
            raise MeasureError(f"{error} {place}") from error.__cause__
        rows.append(row)
    return _stack(rows, profiles)


def unmeasured(span: Span, options: Options, drops_artefacts: bool) -> Measured:
    """For windows that are not read one by one: those dropped, or wanted only for pooling."""
    row = _Row(options, span)
    if drops_artefacts and span.artefacts:
        row.reason = f"It holds an artefact: {span.artefacts.replace(';', ', ')}."
    return _stack([row] * span.n_windows, {})


def _summed(profiles: Iterable[dict[str, Array]]) -> dict[str, Array]:
    sums: dict[str, Array] = {}
    for name, array in (item for each in profiles for item in each.items()):
        sums[name] = sums[name] + array if name in sums else array
    return sums


def _stack(rows: Sequence["_Row"], sums: dict[str, Array]) -> Measured:
    return Measured(
        np.array([row.values for row in rows]),
        np.array([row.stderr for row in rows]),
        np.array([list(row.diagnostics.values()) for row in rows], dtype=float),
        np.array([";".join(row.flags) for row in rows]),
        np.array([row.reason for row in rows]),
        np.array([row.partitions for row in rows]),
        sums,
    )


def window_seed(seed: int, window: Span) -> int:
    return seed_for(seed, window.pieces[0].stretch_start, window.pieces[0].start)


class _Row:
    """One window's results, or the reason for none."""

    def __init__(self, options: Options, span: Span) -> None:
        self.options = options
        self.values, self.stderr = np.full((2, len(options.columns)), np.nan)
        self.diagnostics: dict[str, float] = dict.fromkeys(DIAGNOSTICS, np.nan)
        self.flags = ["artefact"] if span.artefacts else []
        self.reason = ""
        self.partitions = np.full((len(options.partitioned), options.size), -1, np.int8)

    def fill(
        self, series: Series, parts: list[SampleWindow], trend: bool, drop: bool
    ) -> dict[str, Array]:
        """Return the window's profiles."""
        try:
            if self.options.needs_full_rank and not self.options.shrinkage:
                for part in parts:
                    check_rank("The window", part.cov, WINDOW_RANK_TOLERANCE)
            verdict = self._check_stationarity(series, trend)
            if drop and verdict:
                self._leave_out("dropped", verdict)
                return {}
            if self.options.needs("model"):
                self._check_models(parts)
            return self._measure(parts)
        except UnstableModelError:
            self._leave_out("unstable", "The fitted VAR model is unstable.")
        except NormaliserError as error:
            self._leave_out("normaliser", str(error))
        except WINDOW_FAILURES as error:
            self._leave_out("failed", str(error))
        return {}

    def _leave_out(self, flag: str, reason: str) -> None:
        self.flags.append(flag)
        self.reason = reason

    def _check_stationarity(self, series: Series, trend: bool) -> str:
        """Return the verdict if it is against the window."""
        options = self.options
        try:
            result = assess_stationarity(series, trend, None, options.sfreq, options.channels)
        except WINDOW_FAILURES:
            self.flags.append("stationarity_unchecked")
            return ""
        self.flags += result.reasons
        self.diagnostics.update(
            stationary=result.stationary,
            adf=np.median(result.adf),
            kpss=np.median(result.kpss),
            variance_ratio=result.variance_ratio.max(),
            spectral_change=result.spectral_change.max(),
        )
        return "" if result.stationary else result.verdict

    def _check_models(self, parts: list[SampleWindow]) -> None:
        curves = None
        if not self.options.ridge:  # The criteria and the portmanteau test assume least squares.
            with suppress(*WINDOW_FAILURES):  # The ceiling may ask more than the fit does.
                curves = sum(curves_of(part.fit_at(self.options.max_order)) for part in parts)
        for part in parts:
            require_stable(part.model)
        if self.options.ridge:
            return
        if curves is not None:
            aic, hqc, bic = np.argmin(curves, axis=1)
            self.diagnostics.update(order_aic=aic, order_hqc=hqc, order_bic=bic)
        tests = [residual_whiteness(part.fit, precision=np.float32) for part in parts]
        pvalue, ratio = np.median([(test.pvalue, test.ratio) for test in tests], axis=0)
        self.diagnostics.update(whiteness_p=pvalue, whiteness_ratio=ratio)
        if pvalue < 0.01 and ratio > _WHITENESS_RATIO_LIMIT:
            self.flags.append("residuals_not_white")

    def _measure(self, parts: list[SampleWindow]) -> dict[str, Array]:
        self.values, self.stderr = np.transpose([c.mean_over(parts) for c in self.options.columns])
        self.partitions = smaller_sides(parts[0])
        columns = (column for column in self.options.active if column.needs_full_rank)
        if any("covariance" in column.needs for column in columns) and self.options.size > 1:
            radius = max(part.shared(proxies_of).radius for part in parts)
            self.diagnostics.update(proxy_radius=radius, proxy_valid=radius < 1)
        self.flags += caveat_flags(parts)
        return mean_profiles(parts)


@dataclass(frozen=True, eq=False)
class MeasuredSpan:
    entry: Entry
    span: Span
    results: Measured
    is_averaged: bool = True  # If not, only pooled models may take it, without its artefacts.

    @property
    def used(self) -> np.ndarray:
        return self.results.reasons == ""


@dataclass(frozen=True, eq=False)
class TimeCourse:
    """The windows' results, the recordings that have any, and the options that held for all."""

    spans: tuple[MeasuredSpan, ...]
    cohort: Cohort
    options: Options


def measure_windows(plan: Plan) -> TimeCourse:
    """Measure every window, again with the size normaliser if the entropy one fails anywhere."""
    options = plan.options
    if not plan.recipe.windows.time_course:
        options = options.only(lambda column: not column.is_from_moments)
    if not (options.active or plan.recipe.stationarity.drop):
        return _usable(TimeCourse(_gathered(plan, plan.cohort, options, {}), plan.cohort, options))
    course = _measure(plan, plan.cohort, options, "Measuring")
    invalid = [s for s in course.spans if np.char.endswith(s.results.flags, "normaliser").any()]
    if invalid and plan.recipe.measures.normalise == "entropy":
        raise normaliser_error(invalid[0].entry.source)
    if invalid:
        by_size = replace(course.options, normalise="size")
        course = _measure(plan, course.cohort, by_size, "Measuring, size normaliser")
    return _usable(course)


def _usable(course: TimeCourse) -> TimeCourse:
    usable = {each.entry for each in course.spans if each.used.any()}
    errors = {s.entry.source: _unusable(s) for s in course.spans[::-1] if s.entry not in usable}
    return replace(course, cohort=course.cohort.without(errors))


def normaliser_error(source: Source) -> NormaliserError:
    return NormaliserError(
        f"In {source.name}, some part has no positive entropy, so Phi's entropy normaliser would "
        'turn the search upside down. Set `normalise = "size"`.'
    )


def _unusable(first: MeasuredSpan) -> DataError:
    reason = f"No window of {first.entry.source.name} could be used. {first.results.reasons[0]}"
    if "unstable" in first.results.flags[0]:
        reason += " High-pass or difference the data, or lower `var.order`."
    elif first.span.artefacts:
        reason += (
            " Set a `windows.length` that fits between them, or leave a kind out of "
            "`artefacts.kinds`."
        )
    return DataError(reason)


def windows_per_task(entry: Entry, options: Options) -> int:
    n_windows = sum(span.n_windows for span in entry.spans)
    return max(_PAIRS_PER_TASK // options.size**2, n_windows // _ENOUGH_TASKS, 1)


class _ProfileSums:
    """Adds up the profiles of windows that are only ever averaged together, as they arrive.

    The first span of such a set holds the sum, so memory does not grow with the number of windows.
    """

    def __init__(self, options: Options) -> None:
        self._by_bout = {profile.name for profile in kept_profiles(options) if is_mapped(profile)}
        self._sums: dict[tuple[object, ...], Array] = {}

    def add(self, key: tuple[Entry, tuple[Span, ...], int], part: Measured) -> Measured:
        (entry, (span, *_), _), held = key, {}
        for name, array in part.profiles.items():
            bout = span.bout if name in self._by_bout else None
            together = name, entry, span.state, bout, bool(span.artefacts), span.is_salvaged
            if together in self._sums:
                self._sums[together] += array
            else:
                self._sums[together] = held[name] = array
        return replace(part, profiles=held)


def _measure(plan: Plan, cohort: Cohort, options: Options, label: str) -> TimeCourse:
    of_windows = options.without_pooled_matrices() if plan.recipe.windows.pool else options
    drop, own = plan.recipe.stationarity.drop, cache(of_windows.sampled_for)
    tasks = {}
    for entry in cohort.entries:
        step = windows_per_task(entry, options)
        settings = plan.cleaning, own(entry.source.subject), drop, link_seed(plan, entry)
        for span, *further in measured_together(entry, plan.recipe.artefacts.action == "drop"):
            for first in range(0, span.n_windows, step):
                some = span.window(first, options.sfreq, min(step, span.n_windows - first))
                task = entry.task(measure_span, some, *settings, *further)
                tasks[entry, (span, *further), first] = task
    cohort, measured = cohort.run_by_key(tasks, label, _ProfileSums(options).add)
    parts = defaultdict(list)
    for (entry, spans, _), together in measured.items():
        for span, part in zip(spans, together.split(len(spans)), strict=True):
            parts[entry, span].append(part)
    results = {key: Measured.join(each) for key, each in parts.items()}
    return TimeCourse(_gathered(plan, cohort, options, results), cohort, options)


def measured_together(entry: Entry, drops_artefacts: bool) -> list[list[Span]]:
    """The windows that cover one state share a task, so that the cache holds its matrices once."""
    alike: dict[object, list[Span]] = defaultdict(list)
    for span in (span for span in entry.spans if not (drops_artefacts and span.artefacts)):
        shared = span.state, span.bout, bool(span.artefacts), span.is_salvaged
        alike[shared if span.is_whole else span].append(span)
    return list(alike.values())


def _gathered(
    plan: Plan, cohort: Cohort, options: Options, results: Mapping[tuple[Entry, Span], Measured]
) -> tuple[MeasuredSpan, ...]:
    drops, pools = plan.recipe.artefacts.action == "drop", plan.recipe.windows.pool
    return tuple(
        MeasuredSpan(
            entry,
            span,
            results.get((entry, span)) or unmeasured(span, options, drops),
            is_averaged=not (pools and span.artefacts),
        )
        for entry in cohort.entries
        for span in entry.spans
    )


def link_seed(plan: Plan, entry: Entry) -> int:
    return seed_for(plan.recipe.seed, entry.source.subject)

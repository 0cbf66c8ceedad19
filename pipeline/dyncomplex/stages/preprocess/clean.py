"""From a stretch of a recording to the standardised windows that are measured."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dyncomplex.io.recording import Recording
from dyncomplex.stages.preprocess.confounds import without_confounds
from dyncomplex.stages.preprocess.deconvolution import deconvolved
from dyncomplex.stages.preprocess.evoked import without_evoked
from dyncomplex.stages.preprocess.filters import Filters, Piece
from dyncomplex.stages.screen.artefacts import Ranges
from dyncomplex.stages.screen.stretches import count_samples
from dyncomplex.utils.arrays import Array, remove_trend, standardise
from dyncomplex.var.series import Series


@dataclass(frozen=True)
class Span:
    """Consecutive windows in one piece, or one window made of several pieces."""

    state: str
    bout: int  # Its first sample.
    onset: float
    pieces: tuple[Piece, ...]
    n_windows: int = 1
    artefacts: str = ""  # The kinds that each of its windows holds, separated by semicolons.
    is_whole: bool = False  # Its one window is cut from all of a recording's time in the state.
    is_salvaged: bool = False  # Pooled models take the parts between its artefacts.
    evoked_epochs: Ranges = ()  # The numbers of the epochs whose mean is subtracted from it.
    # Where windows may overlap: its range among the usable samples of its recording and state.
    rows: tuple[int, int] | None = None

    @property
    def window_length(self) -> int:
        return sum(piece.length for piece in self.pieces) // self.n_windows

    @property
    def can_be_pooled(self) -> bool:
        return self.is_salvaged or not self.artefacts

    def window(self, index: int, sfreq: float, count: int = 1) -> "Span":
        """Take ``count`` windows, from the one at ``index``, as a new span."""
        if self.n_windows == count:
            return self
        (piece,), offset = self.pieces, index * self.window_length
        start = piece.start + offset
        piece = replace(piece, start=start, stop=start + count * self.window_length)
        return replace(self, onset=self.onset + offset / sfreq, pieces=(piece,), n_windows=count)


def variance_inflation(recordings: Iterable[Sequence[Span]]) -> float:
    """By how much overlap raises the variance of the mean of these recordings' spans of a state.

    To first order, two estimates are correlated by the share of their samples that they both have.
    """
    n_spans, total = 0, 0.0
    for spans in recordings:
        starts, stops = np.array([span.rows for span in spans if span.rows]).reshape(-1, 2).T
        shared = np.minimum.outer(stops, stops) - np.maximum.outer(starts, starts)
        n_spans, total = n_spans + len(starts), total + (shared.clip(0) / (stops - starts)).sum()
    return total / n_spans if n_spans else 1.0


def without_overlap(spans: Sequence[Span]) -> list[bool]:
    """Mark some of one recording's spans, which are in order of time, that share no sample."""
    marks, end = [], 0
    for span in spans:
        marks.append(not span.rows or span.rows[0] >= end)
        end = span.rows[1] if span.rows and marks[-1] else end
    return marks


@dataclass(frozen=True, eq=False)
class Cleaning:
    """Everything that is done to the samples; the same for every recording of a run."""

    channels: tuple[str, ...]
    filters: Filters
    linear_detrend: bool
    difference: int = 0
    projection: Array | None = None  # (groups or components, channels)
    lead_in: int = 0
    deconvolve: bool = False
    keeps_drift: bool = False  # Windows also get their samples without the high-pass.
    n_fitted: int = 0  # If set, confounds and responses are fitted to so many volumes everywhere.

    def windows(self, recording: Recording, span: Span) -> Iterator[Series]:
        parts, unit = self.parts(recording, span), recording.microvolts or 1.0
        by_window = [[part] for part in parts] if len(span.pieces) == 1 else [parts]
        times = None
        if len(span.pieces) > 1 and recording.kind == "fmri":  # Censoring interrupts one trend.
            times = np.concatenate(self.times(recording, span))
        windows = (self._join(pieces, unit, times) for pieces in by_window)
        if not self.keeps_drift:
            return windows
        unfiltered = replace(self, filters=replace(self.filters, highpass=0.0, highpass_stop=0.0))
        samples = np.hsplit(unit * np.hstack(unfiltered.parts(recording, span)), span.n_windows)
        return (replace(series, with_drift=x) for series, x in zip(windows, samples, strict=True))

    def parts(self, recording: Recording, span: Span) -> list[Array]:
        """The span's windows, or the pieces of its one window: filtered and differenced."""
        fitted = self._fitted_volumes(recording, span)
        recording = without_confounds(
            recording, self.filters, self.linear_detrend, self.difference, fitted
        )
        recording = deconvolved(recording, fitted) if self.deconvolve else recording
        recording = without_evoked(recording, span.evoked_epochs)
        rows = [recording.channels.index(name) for name in self.channels]
        pieces = [self.filters.apply(recording, piece, rows) for piece in span.pieces]
        parts = np.split(pieces[0], span.n_windows, axis=1) if len(pieces) == 1 else pieces
        return [np.diff(part, self.difference) for part in parts]

    def times(self, recording: Recording, span: Span) -> list[np.ndarray]:
        """Return the times of the samples of `parts`, in samples at the run's rate."""
        ratio = float(self.filters.ratio(recording.sfreq))
        pieces = [p.stretch_start * ratio + np.arange(p.start, p.stop) for p in span.pieces]
        parts = np.split(pieces[0], span.n_windows) if len(pieces) == 1 else pieces
        return [part[self.difference :] for part in parts]

    def _fitted_volumes(self, recording: Recording, span: Span) -> tuple[int, ...]:
        """Those nearest to the window, or none for all. A fit to fewer takes more of the signal."""
        if not 0 < self.n_fitted < count_samples(recording.segments):
            return ()
        volumes = np.concatenate([np.arange(part.start, part.stop) for part in recording.segments])
        ratio = float(self.filters.ratio(recording.sfreq))
        inside = np.concatenate(self.times(recording, span)) / ratio
        distances = np.abs(np.subtract.outer(volumes, inside)).min(axis=1)
        return tuple(volumes[np.argsort(distances, kind="stable")[: self.n_fitted]].tolist())

    def _join(self, parts: list[Array], unit: float, shared_times: Array | None = None) -> Series:
        if shared_times is None:
            parts = [self._detrend(part, np.arange(part.shape[1])) for part in parts]
        series = Series.join(parts, self.lead_in)
        if shared_times is not None:
            series = series.with_data(self._detrend(series.data, shared_times))
        # A flat channel stays zero, and fails the window's rank check.
        data, scale = standardise(series.data, centre=False)
        if self.projection is not None:
            return series.with_data(standardise(self.projection @ data, centre=False)[0])
        return replace(series, data=data, scale=unit * scale.reshape(-1, 1))

    def _detrend(self, data: Array, times: np.ndarray) -> Array:
        return remove_trend(data, times if self.linear_detrend and len(times) > 1 else None)

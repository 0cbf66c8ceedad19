"""Scanning a recording for unusable samples, and estimating its correlations and spectrum."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from dyncomplex.errors import InputError
from dyncomplex.io.recording import Bout, Recording, Segment
from dyncomplex.stages.preprocess.confounds import without_confounds
from dyncomplex.stages.preprocess.filters import Filters, Piece
from dyncomplex.stages.screen.spectrum import find_lines, remaining_lines, spectrum_length, welch
from dyncomplex.stages.screen.stretches import (
    count_samples,
    find_unusable_runs,
    overlaps,
    rounding_steps,
    stretches,
)
from dyncomplex.utils.arrays import Array, remove_trend, standardise, to_correlation
from dyncomplex.utils.seeds import evenly_spaced

_MOST_EXCERPTS = 24
_EXCERPT_SECONDS = 10
_EXCERPT_SAMPLES = 1000
_SAMPLES_FOR_STEPS = 4000
_FINGERPRINT_SAMPLES = 128


@dataclass(frozen=True, eq=False)
class Quality:
    bad_runs: NDArray[np.int64]  # Rows of (channel, start, stop): flat or not finite.
    electrode_runs: NDArray[np.int64]  # The same for the electrodes as recorded.
    alive: NDArray[np.bool_]
    correlation: Array  # Between living channels; NaN for the others.
    n_sampled: NDArray[np.int64]  # How many samples lie behind it.
    freqs: Array
    spectrum: Array  # Before cleaning; the median over channels, per unit of cleaned variance.
    lines: Array  # Of interference; rows of (frequency, height).
    is_straight: NDArray[np.bool_]  # Whether any of a channel's bad runs is a straight line.
    scale: Array  # The standard deviation of each living channel.
    rounding: Array  # The covariance of their rounding errors, in units of that; empty if none.
    fingerprint: Array  # Nearly the same in copies of a recording, whatever their format.


@dataclass(frozen=True, eq=False)
class NotchedLines:
    lines: Array  # Rows of (frequency, height), after the notches.


def check_quality(
    recording: Recording, bouts: tuple[Bout, ...], highpass: float, why_two: str
) -> Quality:
    """``why_two`` says which measures need two channels; it is empty if one will do."""
    n, least = len(recording.channels), 1 + bool(why_two)
    if n < least:
        others = "".join(f"; {name} is {why}" for name, why in list(recording.left_out.items())[:3])
        raise InputError(
            f"{recording.name} gives only one channel, {recording.channels[0]}{others}; but "
            + why_two
        )
    filters = Filters(recording.sfreq, highpass)
    recording = without_confounds(recording, filters, linear=True)
    runs, electrode_runs, is_straight = find_unusable_runs(recording)
    usable = np.array([count_samples(stretches(recording, runs, [row])) for row in range(n)])
    alive = usable > usable.max() / 2
    rows = np.flatnonzero(alive).tolist()
    good = stretches(recording, runs, rows)
    excerpts = pick_excerpts(recording.sfreq, good, bouts)
    if len(rows) < least or not excerpts:
        raise InputError(
            f"{recording.name} has {len(rows)} of {n} channels with a usable signal, and needs "
            f"{'two that overlap in time' if why_two else 'one'}. The rest is flat, not finite or "
            "marked bad. Check the file and `channels.include`."
        )
    resolution = min(spectrum_length(recording.sfreq), max(piece.length for piece in excerpts))
    products, spectra = np.zeros((len(rows), len(rows))), []
    for piece in excerpts:
        raw = replace(filters, highpass=0.0).apply(recording, piece, rows)
        cleaned = filters.apply(recording, piece, rows) if highpass else raw
        cleaned = remove_trend(cleaned, np.arange(piece.length))
        products += cleaned @ cleaned.T
        if piece.length >= resolution:
            variance = np.maximum(cleaned.var(axis=1, keepdims=True), 1e-300)
            spectra.append(welch(raw, recording.sfreq, resolution) / variance)
    correlation = np.full((n, n), np.nan)
    correlation[np.ix_(rows, rows)] = to_correlation(products + 1e-300 * np.eye(len(rows)))
    n_sampled = np.array(sum(piece.length - 2 for piece in excerpts))
    freqs = fft.rfftfreq(resolution, 1 / recording.sfreq)
    spectrum = np.median(np.median(spectra, axis=1), axis=0)
    seconds = sum(part.length for part in excerpts if part.length >= resolution) / recording.sfreq
    lines = find_lines(freqs, np.median(spectra, axis=0), seconds)
    scale = np.ones(n)
    scale[rows] = np.sqrt(np.maximum(np.diag(products) / n_sampled, 1e-300))
    return Quality(
        runs,
        electrode_runs,
        alive,
        correlation,
        n_sampled,
        freqs,
        spectrum,
        lines,
        is_straight,
        scale,
        _rounding_covariance(recording, excerpts[len(excerpts) // 2], scale),
        _fingerprint(recording, good, rows),
    )


def _rounding_covariance(recording: Recording, excerpt: Piece, scale: Array) -> Array:
    """Rounding to a step adds a twelfth of its square to each electrode, independently."""
    start = excerpt.stretch_start + excerpt.start
    stop = min(start + _SAMPLES_FOR_STEPS, recording.n_samples)
    data = np.nan_to_num(recording.as_recorded().read(start, stop), posinf=0, neginf=0)
    steps = rounding_steps(np.diff(data))
    # With steps as large as the signal, as in counts of spikes, they are not errors.
    steps[steps > data.std(axis=1)] = 0
    if not steps.any():
        return np.empty((0, 0))
    errors = np.diag(steps / np.sqrt(12))
    if recording.electrodes:
        errors = recording.electrodes.combine(errors)
    errors /= scale[:, None]
    return errors @ errors.T


def _fingerprint(recording: Recording, good: list[Segment], rows: list[int]) -> Array:
    """Sum the squared changes over channels, which ignores their order, units and signs.

    The second row holds the ranks of those sums, with a flat spectrum. Different recordings can
    share a stimulus artefact or a strong line, which decides the first row but not the second.
    """
    longest = max(good, key=lambda stretch: stretch.stop - stretch.start)
    start = max((longest.start + longest.stop - _FINGERPRINT_SAMPLES) // 2, longest.start)
    data = recording.read(start, min(start + _FINGERPRINT_SAMPLES + 1, longest.stop))[rows]
    power = (standardise(np.diff(data), centre=False)[0] ** 2).sum(axis=0)
    if len(power) < _FINGERPRINT_SAMPLES // 8 or power.std() < 1e-6:
        return np.zeros((2, _FINGERPRINT_SAMPLES))
    ranks = np.searchsorted(np.sort(power), power)
    terms = fft.rfft((ranks - ranks.mean()) * np.hanning(len(ranks)))
    both = np.array([power - power.mean(), fft.irfft(np.exp(1j * np.angle(terms)), len(ranks))])
    both /= np.linalg.norm(both, axis=1, keepdims=True)
    return np.pad(both, ((0, 0), (0, _FINGERPRINT_SAMPLES - len(power))))


def measure_notched_lines(
    recording: Recording,
    excerpts: list[Piece],
    channels: list[str],
    lines: list[float],
    notch: tuple[float, ...],
) -> NotchedLines:
    """Apply the notches to some excerpts, and find which of the ``lines`` outlive them."""
    filters = Filters(recording.sfreq, notch=notch)
    rows = [recording.channels.index(name) for name in channels]
    resolution = min(spectrum_length(recording.sfreq), max(piece.length for piece in excerpts))
    spectra = [
        welch(filters.apply(recording, piece, rows), recording.sfreq, resolution)
        for piece in excerpts
        if piece.length >= resolution
    ]
    freqs = fft.rfftfreq(resolution, 1 / recording.sfreq)
    return NotchedLines(remaining_lines(freqs, np.median(spectra, axis=0), lines))


def pick_excerpts(sfreq: float, good: list[Segment], bouts: tuple[Bout, ...]) -> list[Piece]:
    """Pieces spread through the time that has a state."""
    length = max(round(_EXCERPT_SECONDS * sfreq), _EXCERPT_SAMPLES)
    pieces = [
        Piece(part.start, part.stop, at - part.start, min(at + length, stop) - part.start)
        for part, _, start, stop in overlaps(good, bouts)
        for at in range(start, stop - 2, length)
    ]
    if not pieces:
        return []
    budget = round(_MOST_EXCERPTS * length / np.mean([piece.length for piece in pieces]))
    return [pieces[index] for index in evenly_spaced(len(pieces), budget)]

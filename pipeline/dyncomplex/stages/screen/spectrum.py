"""Power spectra, and the narrow lines that the mains, a scanner or a pump leave in them."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from dyncomplex.utils.arrays import Array

NOTCH_REACH_HZ = 0.25  # A notch leaves much of a line that lies further from it.
_SPILL_HZ = 1.0
_MAINS = (50, 60)
_BESIDE_MAINS_HZ, _BESIDE_OTHERS_HZ = (2.0, 6.0), (1.0, 2.0)
# How many times the power beside it a line must have, in the median channel or in the worst.
_IN_MOST, _IN_ONE = 3.0, 10.0
_LOWEST_HZ = 20  # Below this, an alpha rhythm can be as narrow as a machine's line.
# With fewer seconds, one of the frequencies that are tried stands out by chance.
_LEAST_FOR_MAINS, _LEAST_FOR_OTHERS = 20, 30
# Over many recordings, far less stands out: this height, if it is so many standard errors.
_FAINT, _FAINT_ERRORS, _FEWEST_RECORDINGS = 1.15, 6, 4


def spectrum_length(sfreq: float) -> int:
    return max(round(2 * sfreq), 32)


def welch(data: Array, sfreq: float, length: int) -> Array:
    """Power densities from half-overlapping Hann windows; scipy.signal takes a second to import."""
    frames = np.lib.stride_tricks.sliding_window_view(data, length, axis=1)[:, :: -(-length // 2)]
    taper = np.hanning(length + 1)[:-1]
    transform = fft.rfft((frames - frames.mean(axis=2, keepdims=True)) * taper)
    return 2 * (np.abs(transform) ** 2).mean(axis=1) / (sfreq * taper @ taper)


def find_lines(freqs: Array, spectra: Array, seconds: float) -> Array:
    """Find lines in (channels, frequencies) spectra of ``seconds``: rows of (frequency, height)."""
    lines: list[tuple[float, float]] = []
    others = _other_lines(freqs, spectra) if seconds >= _LEAST_FOR_OTHERS else []
    for line in filter(is_mains, range(1, int(freqs[-1]) + 1)):
        heights = _heights(freqs, spectra, line, _BESIDE_MAINS_HZ)
        is_sure = _stands_out(heights) if seconds >= _LEAST_FOR_MAINS else heights.max() > _IN_ONE
        # A line just beside the mains spills into its bin, but would escape its notch.
        apart = next((abs(at - line) for at, _ in others if abs(at - line) <= _SPILL_HZ), 0)
        if line < freqs[-1] and is_sure and apart <= max(NOTCH_REACH_HZ, freqs[1] / 2):
            lines.append((line, heights.max()))
    for other, height in others:
        if all(abs(other - at) > _SPILL_HZ for at, _ in lines):
            lines.append((other, height))
    return np.array(lines, float).reshape(-1, 2)


def with_faint_lines(spectra: Sequence[tuple[Array, Array]], known: Sequence[Array]) -> list[Array]:
    """Add to each recording's ``known`` lines those that show only over many recordings.

    Even a line with 1.5 times the power beside it can give a significant `irreversibility`.
    """
    grid = np.arange(_LOWEST_HZ - 3, min(freqs[-1] for freqs, _ in spectra), 0.5)
    if len(spectra) < _FEWEST_RECORDINGS or len(grid) < 20:
        return list(known)
    powers = np.array([np.interp(grid, *spectrum) for spectrum in spectra])
    heights = np.array([_heights(grid, powers, line, _BESIDE_OTHERS_HZ) for line in grid])
    logs = np.log(np.maximum(heights, 1e-300))
    # One loud line would lift the mean, and turn the other recordings' noise into lines.
    is_open = np.transpose([(abs(grid - rows[:, :1]) > _SPILL_HZ).all(axis=0) for rows in known])
    counts = is_open.sum(axis=1)
    mean = (logs * is_open).sum(axis=1) / np.maximum(counts, 1)
    error = np.median(logs.std(axis=1, ddof=1)) / np.sqrt(np.maximum(counts, 1))
    limit = np.maximum(np.log(_FAINT), np.median(mean) + _FAINT_ERRORS * error)
    is_tried = (counts >= _FEWEST_RECORDINGS) & (grid >= _LOWEST_HZ) & (grid < grid[-1] - 1)
    lines = list(known)
    for at in np.flatnonzero((mean > limit) & is_tried):
        if mean[at] == mean[at - 2 : at + 3].max():
            near = slice(at - 1, at + 2)
            excess = np.maximum(np.exp(mean[near]) - np.exp(np.median(mean)), 0)
            line = grid[at] if is_mains(grid[at]) else np.average(grid[near], weights=excess)
            for who in np.flatnonzero(is_open[at] & (heights[at] > _FAINT)):
                lines[who] = np.vstack([lines[who], (line, heights[at, who])])
    return lines


def is_mains(line: float) -> bool:
    return any(line % base == 0 for base in _MAINS)


def _heights(freqs: Array, spectra: Array, line: float, beside_hz: tuple[float, float]) -> Array:
    """Each channel's power at the line, over that beside it."""
    apart = np.abs(freqs - line)
    slack = (freqs[1] - freqs[0]) / 10  # Odd rates put the bins just off the half hertz.
    beside = (apart >= beside_hz[0] - slack) & (apart <= beside_hz[1] + slack)
    # Each side by itself, or the slope of a filter's edge would pass for a line.
    sides = [spectra[:, side] for side in (beside & (freqs < line), beside & (freqs > line))]
    if not (levels := [np.median(side, axis=1) for side in sides if side.size]):
        return np.zeros(len(spectra))
    return spectra[:, apart.argmin()] / np.maximum(np.max(levels, axis=0), 1e-300)


def _stands_out(heights: Array) -> bool:
    return bool(np.median(heights) > _IN_MOST or heights.max() > _IN_ONE)


def _other_lines(freqs: Array, spectra: Array) -> list[tuple[float, float]]:
    inner = spectra[:, 1:-1]
    is_peak = ((inner > spectra[:, :-2]) & (inner >= spectra[:, 2:])).any(axis=0)
    lines = []
    for at in 1 + np.flatnonzero(is_peak & (freqs[1:-1] >= _LOWEST_HZ)):
        if _stands_out(heights := _heights(freqs, spectra, freqs[at], _BESIDE_OTHERS_HZ)):
            # A notch is narrower than a bin, so the line is placed between its neighbours.
            near = slice(at - 1, at + 2)
            line = np.average(freqs[near], weights=spectra[heights.argmax(), near])
            lines.append((float(line), float(heights.max())))
    return sorted(lines, key=lambda row: -row[1])

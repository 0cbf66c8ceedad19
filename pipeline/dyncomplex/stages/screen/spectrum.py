"""Power spectra, and what filters, the mains, a scanner or a pump leave in them."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from dyncomplex.utils.arrays import Array, remove_trend

# Brain spectra fall by under 10 dB in half an octave; only a filter falls by this much.
_CLIFF_DB = 25.0
_EDGE_DB = 10.0
_OCCUPIED_DB = 40.0
# Above the alpha and spindle peaks, only a filter falls by this much in an octave.
_ROLLOFF_DB, _ROLLOFF_FROM_HZ = 21.0, 17.0
# The filters that are tried, as (passes, order). Gentler ones look like the brain's own knee.
_BUTTERWORTHS = [(passes, order) for passes in (1, 2) for order in (2, 3, 4, 6, 8, 16)]
# A filter is gentle if its slope begins below this share of the signal's edge. That must fit this
# many times better than any steep one, since waking EEG has a shoulder of its own near 30 Hz.
_GENTLE_SHARE, _BETTER_FIT = 0.7, 1.5
_ROLLOFF_LOSS_DB = 1.0  # A filter's slope begins where it has taken this much.
NOTCH_SLOPE_HZ = 0.625  # From a notch's middle to the end of its slope.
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


def _smooth_levels(spectrum: Array) -> tuple[Array, Array]:
    """Return the spectrum in dB without its lines, and the most that lies above each frequency."""
    level = 10 * np.log10(np.maximum(spectrum, 1e-300))
    around = np.lib.stride_tricks.sliding_window_view(np.pad(level, 4, "edge"), 9)
    level = np.median(around, axis=1)
    return level, np.maximum.accumulate(level[::-1])[::-1]


def signal_edge(freqs: Array, spectrum: Array) -> float:
    """The frequency at which a low-pass filter has cut the signal off, or else the highest."""
    level, remaining = _smooth_levels(spectrum)
    for index in range(20, int(len(freqs) / 1.4)):
        passband = level[int(index / 1.4) : index + 1].min()
        if remaining[int(index * 1.4)] < passband - _CLIFF_DB:
            return float(freqs[np.argmax(remaining < passband - _EDGE_DB)])
    return float(freqs[-1])


def occupied_bandwidth(freqs: Array, spectrum: Array) -> float:
    """Return how many hertz of a spectrum lie within 40 dB of its highest level."""
    level, _ = _smooth_levels(spectrum)
    return float(freqs[1] * np.count_nonzero(level >= level.max() - _OCCUPIED_DB))


def rolloff_start(freqs: Array, spectrum: Array) -> float:
    """Return where the slope of a gentle low-pass filter begins, or infinity if none shows.

    A power law times a Butterworth response is fitted around the first steep octave.
    """
    level, remaining = _smooth_levels(spectrum)
    tried = np.flatnonzero(freqs[: int(0.45 * len(freqs))] >= _ROLLOFF_FROM_HZ)
    steep = tried[remaining[2 * tried] < level[tried] - _ROLLOFF_DB]
    if not len(steep):
        return np.inf
    # Go on a little, which tells a steep filter from a gentle one, but not into the noise floor.
    end = 2 * steep[0]
    further = remaining[end : min(int(1.25 * end), int(0.9 * len(freqs)))]
    top = freqs[end + np.count_nonzero(further > remaining[-1] + _EDGE_DB)]
    grid = np.geomspace(top / 5, top, 64)
    # Digital filters steepen toward the Nyquist frequency, as the tangent does.
    warped = np.tan(np.pi / 2 * grid / freqs[-1])
    ratios = warped / warped[16:, None]
    losses = np.vstack([n * 10 * np.log10(1 + ratios ** (2 * order)) for n, order in _BUTTERWORTHS])
    residuals = remove_trend(np.interp(grid, freqs, level) + losses, np.log(grid))
    errors = np.abs(residuals).sum(axis=1)
    starts = grid[np.argmax(losses > _ROLLOFF_LOSS_DB, axis=1)]
    is_steep = starts >= _GENTLE_SHARE * signal_edge(freqs, spectrum)
    if errors[is_steep].min(initial=np.inf) < _BETTER_FIT * errors.min():
        return np.inf
    return float(starts[errors.argmin()])


def is_near_notch(line: float, notches: Sequence[float]) -> bool:
    return any(abs(line - at) <= NOTCH_SLOPE_HZ for at in notches)


def remaining_lines(freqs: Array, spectra: Array, lines: Sequence[float]) -> Array:
    """Of some known lines, return those that still stand out: rows of (frequency, height)."""
    rows = []
    for line in lines:
        near = np.flatnonzero(np.abs(freqs - line) <= max(NOTCH_SLOPE_HZ, freqs[1]))
        beside = _BESIDE_MAINS_HZ if is_mains(line) else _BESIDE_OTHERS_HZ
        heights = np.array([_heights(freqs, spectra, freqs[at], beside) for at in near])
        if _stands_out(heights.max(axis=0)):
            worst = np.maximum(heights[:, heights.max(axis=0).argmax()] - 1, 0)
            rows.append((np.average(freqs[near], weights=worst), heights.max()))
    return np.array(rows, float).reshape(-1, 2)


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


def mains_heights(freqs: Array, spectra: Array) -> list[Array]:
    """Each channel's height at 50 Hz and at 60 Hz, as far as the spectra reach beyond them."""
    lines = (line for line in _MAINS if line + _BESIDE_MAINS_HZ[0] <= freqs[-1])
    return [_heights(freqs, spectra, line, _BESIDE_MAINS_HZ) for line in lines]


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

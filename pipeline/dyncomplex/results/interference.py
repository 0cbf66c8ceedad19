"""The lines of interference that a run's cleaning leaves in its data."""

from dataclasses import dataclass

import numpy as np

from dyncomplex.inference.conclusions import COMMON_LINES
from dyncomplex.stages.cohort import Entry
from dyncomplex.stages.plan.plan import Plan
from dyncomplex.stages.preprocess.filters import Filters, lowpass_stop
from dyncomplex.stages.screen.spectrum import (
    NOTCH_REACH_HZ,
    is_mains,
    is_near_notch,
    with_faint_lines,
)
from dyncomplex.utils.arrays import Array

_SAME_LINE_HZ = 0.4  # One notch serves these, even when it is named to a tenth of a hertz.
_LEAST_FOLDED = 10  # As a line in one channel must be, to be found at all.
_BESIDE_HZ = 3


@dataclass(frozen=True)
class Interference:
    frequencies: list[float]  # Where notches would remove it; empty if there is none.
    n_recordings: int
    height: float  # Times the power beside it, at its worst.
    is_common: bool
    recordings: list[str]  # Those that have a line.


def interference_left(plan: Plan) -> Interference:
    filters, entries = plan.cleaning.filters, plan.cohort.entries
    spectra = [(entry.quality.freqs, entry.quality.spectrum) for entry in entries]
    detected = with_faint_lines(spectra, [entry.quality.lines for entry in entries])
    left = []
    for entry, lines in zip(entries, detected, strict=True):
        notched = _after_notches(entry, lines, filters.notch)
        left.append(
            [(at, height) for at, height in notched if _is_left(at, height, entry, filters)]
        )
    rows, count = [row for lines in left for row in lines], sum(map(bool, left))
    # A notch that is already set has not been enough, so a second one goes beside it.
    notches = _notches([line for line, _ in rows])
    notches = sorted({round(at + 0.1, 1) if at in filters.notch else at for at in notches})
    height = max((height for _, height in rows), default=0)
    names = [entry.source.name for entry, lines in zip(entries, left, strict=True) if lines]
    return Interference(notches, count, height, count / len(entries) >= COMMON_LINES, names)


def _after_notches(entry: Entry, lines: Array, notches: tuple[float, ...]) -> list[list[float]]:
    """Strong lines near a notch were measured again behind it; a faint one goes if it is close."""
    strong = entry.quality.lines[:, 0]
    return entry.notched_lines.tolist() + [
        [line, height]
        for line, height in lines.tolist()
        if not (line in strong and is_near_notch(line, notches))
        and all(abs(line - at) > NOTCH_REACH_HZ for at in notches)
    ]


def _is_left(line: float, height: float, entry: Entry, filters: Filters) -> bool:
    if filters.lowpass and line >= lowpass_stop(filters.lowpass):
        return False
    return line < filters.sfreq / 2 or _folded_height(line, height, entry, filters) > _LEAST_FOLDED


def _folded_height(line: float, height: float, entry: Entry, filters: Filters) -> float:
    """Estimate the height of a line that aliases through the resampler's soft edge."""
    up = filters.ratio(entry.header.sfreq).numerator
    taps, quality = filters.rate_taps(entry.header.sfreq), entry.quality

    def power_beside(frequency: float) -> float:
        turns = frequency / (up * entry.header.sfreq) * np.arange(len(taps))
        beside = frequency + np.linspace(-_BESIDE_HZ, _BESIDE_HZ, 13)
        level = np.median(np.interp(beside, quality.freqs, quality.spectrum))
        return float(level * abs(taps @ np.exp(2j * np.pi * turns)) ** 2)

    alias = abs(line - round(line / filters.sfreq) * filters.sfreq)
    return height * power_beside(line) / (power_beside(line) + power_beside(alias))


def _notches(lines: list[float]) -> list[float]:
    """Choose few notch frequencies that together reach every line."""
    notches = set(filter(is_mains, lines))
    rest = sorted(line for line in lines if all(abs(line - at) > NOTCH_REACH_HZ for at in notches))
    while rest:
        same = [line for line in rest if line - rest[0] < _SAME_LINE_HZ]
        notches.add(round((same[0] + same[-1]) / 2, 1))
        rest = rest[len(same) :]
    return sorted(notches)

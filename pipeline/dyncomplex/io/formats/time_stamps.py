"""The rate and the gaps of a recording, from time stamps that may be rounded or jitter."""

import math
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dyncomplex.io.failures import Refusal
from dyncomplex.io.recording import Floats
from dyncomplex.io.signals import Break, Signals
from dyncomplex.io.tabular.clock import DAY, are_serial_dates
from dyncomplex.io.tabular.headings import SECONDS_PER_UNIT

_IGNORE_TIMES = "set `time_column = false` and `sfreq`"
_Places = NDArray[np.intp]
# An offset is lasting if it outlives this many samples, or a second if that is more.
_BLOCK = 256
_FEWEST_BLOCKS = 8


@dataclass
class Sampling:
    """A rate in Hz, and where samples are missing."""

    sfreq: float
    breaks: list[Break] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def apply(self, signals: Signals) -> None:
        """Give signals these gaps, which labels then count."""
        signals.breaks += self.breaks
        signals.notes += self.notes
        signals.marks_count_gaps = True


class Timebase(NamedTuple):
    """The usual ``step`` of time, known to the fraction ``slack``, and the breaks in it.

    Recording ``resumes`` at these samples, each after one of the ``leaps`` in place of a step.
    ``jitter`` is the range over which stamps stray. All times are in the stamps' own unit.
    """

    step: float
    slack: float
    resumes: _Places
    leaps: Floats
    jitter: float = 0.0


def sampling_from_times(times: Floats, unit: str, stated: float | None) -> Sampling:
    """Find rate and gaps from at least two times, which may be rounded or jitter.

    ``unit`` is that of the times, if known; ``stated`` is a rate in Hz that they must bear out.
    """
    if (holes := np.flatnonzero(~(np.abs(times) < 1e30))).size:
        raise Refusal(f"sample {holes[0] + 1} has no time. Mend it, or {_IGNORE_TIMES}.")
    if not (np.diff(times) > 0).any():
        raise Refusal(f"its times do not advance. Mend them, or {_IGNORE_TIMES}.")
    timebase = _find_timebase(times, stated)
    scale = SECONDS_PER_UNIT.get(unit.lower())
    if not scale and are_serial_dates(times.min(), times.max()) and timebase.step < 1e-4:
        scale = DAY
    scale = scale or _infer_unit(timebase.step, stated, timebase.slack)
    sfreq = _round_rate(1 / (timebase.step * scale), stated, timebase.slack)
    notes = [] if stated else [f"Its times give a rate of {sfreq:g} Hz."]
    if timebase.jitter:
        notes.append(
            f"Its times jitter over {1000 * timebase.jitter * scale:.3g} ms. The samples were "
            "taken to be evenly spaced, and only lasting offsets to be gaps."
        )
    if abs(times[0]) > 1.5 * timebase.step:
        notes.append(f"Its times begin at {times[0]:g}; onsets and labels count from there.")
    # Where time runs backwards, as between trials, the length of the gap is unknown.
    missing = np.cumsum(np.maximum(timebase.leaps * scale - 1 / sfreq, 0))
    stored = timebase.resumes / sfreq
    return Sampling(sfreq, list(map(Break, stored.tolist(), (stored + missing).tolist())), notes)


def _find_timebase(times: Floats, stated: float | None) -> Timebase:
    """Take every long step for a gap, unless early stamps show that the times only jitter."""
    steps = np.diff(times)
    forward = steps[steps > 0]
    # Rounded times step unevenly, so the usual step is a mean rather than the median.
    usual = forward[forward <= 2.5 * np.quantile(forward, 0.5, method="lower")].mean()
    jumps = (steps > 1.5 * usual) | (steps < 0)
    n_jumps = int(jumps.sum())
    is_uneven = n_jumps > max(len(steps) // 10, 2)
    is_unclear = stated is None and (steps == 0).any()
    restarts = (steps < 0) & (np.abs(times[1:] - times[0]) < usual / 2)
    early = (steps < 0.6 * usual) & ~restarts
    is_repaid = early.any() and (steps > 1.5 * usual).any()
    is_doubtful = is_uneven or is_unclear or is_repaid or (early & jumps).sum() > 2
    if is_doubtful and (timebase := fit_timebase(times, stated)):
        return timebase
    if is_uneven:
        raise Refusal(
            f"its times are uneven: {n_jumps} of {len(steps)} steps jump. If the samples are "
            f"evenly spaced, {_IGNORE_TIMES}."
        )
    if is_unclear:
        raise Refusal("some of its samples share a time, so the rate is unclear. Set `sfreq`.")
    # How far rounding at the ends of each run can move the mean step, as a fraction of it.
    slack = float(np.ptp(steps[~jumps])) * (n_jumps + 1) / steps[~jumps].sum()
    return Timebase(float(steps[~jumps].mean()), slack, np.flatnonzero(jumps) + 1, steps[jumps])


def _infer_unit(step: float, stated: float | None, slack: float) -> float:
    """Return the seconds in one unit of a time that names none."""
    if stated is None:
        # Steps of 2 are seconds of fMRI or milliseconds of EEG.
        if step > 0.2:
            raise Refusal(
                f"its times advance by {step:g}, in an unknown unit. Set `sfreq` in Hz, or for "
                "fMRI `tr` in seconds."
            )
        return 1.0
    units = (1.0, 1e-3, 1e-6, 1e-9, 1 / stated, 60.0, DAY)
    return next((u for u in units if abs(step * u * stated - 1) <= 0.01 + slack), 1.0)


def _round_rate(measured: float, stated: float | None, slack: float) -> float:
    if not 1e-6 < measured < 1e9:
        raise Refusal(f"its times give a rate of {measured:g} Hz. Mend them, or {_IGNORE_TIMES}.")
    if stated is None:
        # Of the whole numbers that rounding allows, take the roundest: 256 rather than 257.
        nearby = range(max(round(measured) - 4, 1), round(measured) + 5)
        allowed = [rate for rate in nearby if math.isclose(measured, rate, rel_tol=slack + 1e-7)]
        exact = float(f"{measured:.10g}")
        return float(max(allowed, key=lambda rate: math.gcd(int(rate), 10**14), default=exact))
    if abs(measured / stated - 1) > 0.01 + slack:
        raise Refusal(
            f"its times give a rate of {measured:g} Hz, but the stated rate is {stated:g} Hz. "
            "Correct or remove `sfreq` or `tr`, or the rate in the file if it has one; or if the "
            "times are wrong, set `time_column = false`."
        )
    return stated


def sampling_from_counter(counter: Floats, sfreq: float, trial_starts: list[int]) -> Sampling:
    """Find the samples that a running number skips. Devices let it wrap round to zero.

    At the ``trial_starts`` it may begin again, which is a break of unknown length.
    """
    steps = np.diff(counter)
    is_join = np.isin(np.arange(1, len(counter)), trial_starts)
    steps[is_join & (steps < 0)] = 1
    steps[steps < 0] += np.max(counter) + 1 - np.min(counter)
    if not (steps == 1).sum() > 0.9 * len(steps):
        steps = np.ones(len(steps))
    n_skipped = np.where(steps > 1, steps - 1, 0)
    before = np.flatnonzero(is_join | (n_skipped > 0))
    stored = (before + 1) / sfreq
    onsets = stored + np.cumsum(n_skipped[before]) / sfreq
    return Sampling(sfreq, list(map(Break, stored.tolist(), onsets.tolist())))


def fit_timebase(times: Floats, stated: float | None) -> Timebase | None:
    """Fit time to sample number, with a gap at each lasting offset; None if no line fits."""
    block = min(max(_BLOCK, int(stated or 0)), len(times) // _FEWEST_BLOCKS)
    if block < 4:
        return None
    times = times - times[0]
    step = float(np.median(np.diff(_blocks(times, block).mean(axis=1)))) / block
    if step <= 0:
        return None
    index = np.arange(len(times))
    resumes = _large_offsets(times - step * index, step, block)
    step, _, residuals = _fit(times, resumes)
    if step <= 0 or _wanders(residuals, step, block):
        return None
    hidden = _small_offsets(residuals, step, block)
    resumes = np.union1d(resumes, hidden).astype(np.intp)
    step, offsets, residuals = _fit(times, resumes)
    jitter = float(np.ptp(residuals))
    slack = jitter * np.sqrt(len(resumes) + 1) / (step * len(times)) if step > 0 else np.inf
    if slack > (0.25 if stated else 0.005):
        return None
    return Timebase(step, min(float(slack), 0.005), resumes, np.diff(offsets) + step, jitter)


def _blocks(values: Floats, block: int) -> Floats:
    return values[: len(values) // block * block].reshape(-1, block)


def _fit(times: Floats, resumes: _Places) -> tuple[float, Floats, Floats]:
    """Return the slope that all runs share, each run's offset, and each stamp's residual."""
    index = np.arange(len(times), dtype=float)
    runs = [slice(a, b) for a, b in pairwise([0, *resumes, len(times)])]
    centred = np.concatenate([index[run] - index[run].mean() for run in runs])
    step = float(centred @ times / max(centred @ centred, 1))
    residuals = times - step * index
    offsets = np.array([residuals[run].mean() for run in runs])
    return step, offsets, residuals - np.repeat(offsets, [run.stop - run.start for run in runs])


def _large_offsets(residuals: Floats, step: float, block: int) -> _Places:
    """Find the steps after which every stamp of a block is later, or earlier, than any before."""
    from scipy.ndimage import maximum_filter1d, minimum_filter1d

    def extremes(values: Floats) -> tuple[Floats, Floats]:
        """The least and greatest of the block that ends at each value."""
        keys = {"size": block, "origin": (block - 1) // 2, "mode": "nearest"}
        return minimum_filter1d(values, **keys), maximum_filter1d(values, **keys)

    low_before, high_before = (side[:-1] for side in extremes(residuals))
    low_after, high_after = (side[::-1][1:] for side in extremes(residuals[::-1]))
    margin = np.maximum(low_after - high_before, low_before - high_after)
    # Near either end nothing shows that an offset lasts, so it must exceed the usual jitter.
    needed = np.full(len(margin), step / 2)
    needed[:block] = needed[-block:] = step / 2 + np.quantile(high_before - low_before, 0.5)
    return np.flatnonzero(margin > needed) + 1


def _wanders(residuals: Floats, step: float, block: int) -> bool:
    """Uneven samples stray as far from block to block as within one; jitter averages out."""
    blocks = _blocks(residuals, block)
    drift = np.median(np.abs(np.diff(blocks.mean(axis=1))))
    return bool(drift > max(step / 2, 0.7 * np.median(blocks.std(axis=1))))


def _small_offsets(residuals: Floats, step: float, block: int) -> _Places:
    """Find lasting offsets smaller than the jitter, from the level of the blocks on each side."""
    blocks = _blocks(residuals, block)
    means = blocks.mean(axis=1)
    noise = 1.5 * np.median(np.abs(np.diff(means)))
    least = max(0.75 * step, 4 * noise)
    sides = np.lib.stride_tricks.sliding_window_view(means, 3)
    # Three blocks before one block, against the three after it.
    before, after = sides[:-4], sides[4:]
    rise = np.median(after, axis=1) - np.median(before, axis=1)
    lasting = np.where(after.min(axis=1) > before.max(axis=1), rise, 0)
    resumes = []
    while lasting.max() > least:
        at = int(lasting.argmax())
        start, stop = (at + 1) * block, (at + 6) * block
        middle = np.median(before[at]) + rise[at] / 2
        resumes.append(start + int(np.cumsum(residuals[start:stop] - middle).argmin()) + 1)
        lasting[max(at - 4, 0) : at + 5] = 0
    return np.array([at for at in resumes if at < len(residuals)], dtype=np.intp)

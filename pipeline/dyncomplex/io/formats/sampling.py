"""The rate and the gaps of a recording, from the time of each sample."""

import math
from dataclasses import dataclass, field

import numpy as np

from dyncomplex.io.failures import Refusal
from dyncomplex.io.formats.jitter import Pace, steady_pace
from dyncomplex.io.recording import Floats
from dyncomplex.io.signals import Break, Signals
from dyncomplex.io.tabular.clock import DAY
from dyncomplex.io.tabular.dates import are_serial_dates
from dyncomplex.io.tabular.units import SECONDS_PER_UNIT

_IGNORE_TIMES = "set `time_column = false` and `sfreq`"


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


def sampling_from_times(times: Floats, unit: str, stated: float | None) -> Sampling:
    """Find rate and gaps from at least two times, which may be rounded or jitter.

    ``unit`` is that of the times, if known; ``stated`` is a rate in Hz that they must bear out.
    """
    if (holes := np.flatnonzero(~(np.abs(times) < 1e30))).size:
        raise Refusal(f"sample {holes[0] + 1} has no time. Mend it, or {_IGNORE_TIMES}.")
    if not (np.diff(times) > 0).any():
        raise Refusal(f"its times do not advance. Mend them, or {_IGNORE_TIMES}.")
    pace = _pace(times, stated)
    scale = SECONDS_PER_UNIT.get(unit.lower())
    if not scale and are_serial_dates(times.min(), times.max()) and pace.step < 1e-4:
        scale = DAY
    scale = scale or _infer_unit(pace.step, stated, pace.slack)
    sfreq = _settle(1 / (pace.step * scale), stated, pace.slack)
    notes = [] if stated else [f"Its times give a rate of {sfreq:g} Hz."]
    if pace.jitter:
        notes.append(
            f"Its times jitter over {1000 * pace.jitter * scale:.3g} ms. The samples were taken "
            "to be evenly spaced, and only lasting offsets to be gaps."
        )
    if abs(times[0]) > 1.5 * pace.step:
        notes.append(f"Its times begin at {times[0]:g}; onsets and labels count from there.")
    # Where time runs backwards, as between trials, the length of the gap is unknown.
    missing = np.cumsum(np.maximum(pace.leaps * scale - 1 / sfreq, 0))
    stored = pace.resumes / sfreq
    return Sampling(sfreq, list(map(Break, stored.tolist(), (stored + missing).tolist())), notes)


def _pace(times: Floats, stated: float | None) -> Pace:
    """Take each step at its word, unless late stamps are made up for by early ones."""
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
    if is_doubtful and (pace := steady_pace(times, stated)):
        return pace
    if is_uneven:
        raise Refusal(
            f"its times are uneven: {n_jumps} of {len(steps)} steps jump. If the samples are "
            f"evenly spaced, {_IGNORE_TIMES}."
        )
    if is_unclear:
        raise Refusal("some of its samples share a time, so the rate is unclear. Set `sfreq`.")
    # How far rounding at the ends of each run can move the mean step, as a fraction of it.
    slack = float(np.ptp(steps[~jumps])) * (n_jumps + 1) / steps[~jumps].sum()
    return Pace(float(steps[~jumps].mean()), slack, np.flatnonzero(jumps) + 1, steps[jumps])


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


def _settle(measured: float, stated: float | None, slack: float) -> float:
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

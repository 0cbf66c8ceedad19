"""How many microvolts a file's samples stand for."""

from collections.abc import Sequence

import numpy as np

from dyncomplex.io.formats.edf.records import volts_per
from dyncomplex.io.signals import Signals

ASK_FOR_UNIT = 'Set `unit` to "V", "mV", "uV" or "nV", and exclude any channel that has another.'
_VOLTAGES = ("eeg", "seeg", "ecog", "dbs", "eog", "emg", "ecg", "misc", "unknown")
# In microvolts: the least, the usual and the largest median change between two samples of EEG.
_LEAST_STEP, _USUAL_STEP, _LARGEST_STEP = 0.02, 3.0, 500.0
_EXCERPT = 1024


def microvolts_per_unit(signals: Signals, picks: Sequence[int], stated: str | None) -> float:
    """It is 0 if no unit is known, or if no EEG could be of that size.

    Files misname their units, and an array that was wrapped for MNE claims volts whatever it holds.
    So if the user states another unit than the file, the size of the samples decides.
    """
    channels = [signals.channels[at] for at in picks]
    if any(channel.type not in _VOLTAGES for channel in channels):
        return 0.0
    by_file = {volts_per(channel.unit) or 0.0 for channel in channels}
    by_user = {(volts_per(stated or "") or 0.0) / channel.scale for channel in channels}
    factors = [1e6 * min(volts) for volts in (by_file, by_user) if len(volts) == 1 and min(volts)]
    if not factors or not (step := _usual_step(signals, picks[:8])):
        return factors[0] if factors else 0.0
    best = min(factors, key=lambda factor: abs(np.log(factor * step / _USUAL_STEP)))
    if not np.isclose(factors[0], factors[-1]):
        whose = "the file's own" if best == factors[0] else stated
        signals.notes.append(
            f"The file's unit is not {stated}. Its samples fit {whose}, which holds."
        )
    return best if is_like_eeg(best * step) else 0.0


def is_like_eeg(step: float) -> bool:
    """From the median change between two samples, in microvolts."""
    return _LEAST_STEP < step < _LARGEST_STEP


def _usual_step(signals: Signals, picks: Sequence[int]) -> float:
    """In the middle one of three excerpts, since any may be an artefact or have no signal."""
    n_samples, medians = round(signals.duration * signals.channels[picks[0]].sfreq), []
    for start in {max(n_samples - _EXCERPT, 0) * sixths // 6 for sixths in (1, 3, 5)}:
        with np.errstate(invalid="ignore"):
            steps = np.abs(np.diff(signals.fetch(picks, start, min(start + _EXCERPT, n_samples))))
        if (steps := steps[np.isfinite(steps) & (steps > 0)]).size:
            medians.append(np.median(steps))
    return float(np.median(medians)) if medians else 0.0

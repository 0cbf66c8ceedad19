"""How many microvolts a file's samples stand for."""

from collections.abc import Sequence

import numpy as np

from dyncomplex.io.formats.edf.records import volts_per
from dyncomplex.io.signals import Signals

ASK_FOR_UNIT = 'Set `unit` to "V", "mV", "uV" or "nV"'
_VOLTAGES = ("eeg", "seeg", "ecog", "dbs", "eog", "emg", "ecg", "misc", "unknown")
# The median change between two samples of any EEG lies far inside this range of microvolts.
_USUAL_STEP = (1e-3, 1e4)
_EXCERPT = 2048


def microvolts_per_unit(signals: Signals, picks: Sequence[int], stated: str | None) -> float:
    """The file's own unit holds, unless no EEG could be of that size. It is 0 if unknown.

    An array that was wrapped for MNE claims to be in volts, whatever it holds.
    """
    channels = [signals.channels[at] for at in picks]
    if any(channel.type not in _VOLTAGES for channel in channels):
        return 0.0
    in_file = {volts_per(channel.unit) for channel in channels}
    volts = [*(in_file if len(in_file) == 1 else ()), volts_per(stated or "")]
    if not (factors := [1e6 * each for each in volts if each]):
        return 0.0
    n_samples = round(signals.duration * channels[0].sfreq)
    start = max(n_samples - _EXCERPT, 0) // 2
    with np.errstate(invalid="ignore"):
        steps = np.abs(np.diff(signals.fetch(picks[:8], start, min(start + _EXCERPT, n_samples))))
    if not (steps := steps[np.isfinite(steps) & (steps > 0)]).size:
        return factors[0]
    low, high = _USUAL_STEP
    return next((factor for factor in factors if low < factor * np.median(steps) < high), 0.0)

"""The spectrum of every window of a run with regressors, to be drawn above them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dyncomplex.io.recording import Recording
from dyncomplex.measures.options import frame_samples
from dyncomplex.stages.estimate.windows import MeasuredSpan
from dyncomplex.stages.plan.plan import Plan
from dyncomplex.stages.preprocess.clean import Cleaning, Span
from dyncomplex.stages.screen.spectrum import welch
from dyncomplex.utils.arrays import Array

_HIGHEST, _STEP = 40.0, 0.5  # Hz
_WINDOWS_PER_TASK = 32


@dataclass(frozen=True, eq=False)
class Spectrogram:
    decibels: Array  # (windows, frequencies), of the channels' mean power in a hertz.


def spectrogram_frequencies(plan: Plan) -> Array:
    """There are none unless the run has EEG with regressors."""
    is_wanted = plan.design.regressors.names and plan.cohort.kind != "fmri"
    return np.arange(_STEP, min(_HIGHEST, plan.options.intact[1]) + 1e-9 if is_wanted else 0, _STEP)


def measure_spectra(
    recording: Recording, span: Span, cleaning: Cleaning, freqs: Array
) -> Spectrogram:
    sfreq, rows = cleaning.filters.sfreq, []
    for series in cleaning.windows(recording, span):
        longest = max(series.with_data(series.microvolts).segments, key=np.size)
        size = min(frame_samples(sfreq), longest.shape[1])
        power = welch(longest, sfreq, size).mean(axis=0)
        rows.append(np.interp(freqs, np.fft.rfftfreq(size, 1 / sfreq), power))
    return Spectrogram(10 * np.log10(np.maximum(rows, 1e-300)))


def measure_spectrogram(plan: Plan, spans: Sequence[MeasuredSpan]) -> Array | None:
    """Also of the windows that were left out, since it shows why they were."""
    if not (freqs := spectrogram_frequencies(plan)).size:
        return None
    cleaning = Cleaning(plan.cleaning.channels, plan.cleaning.filters, plan.cleaning.linear_detrend)
    tasks, step = {}, _WINDOWS_PER_TASK
    for part in (part for part in spans if part.entry in plan.cohort.entries):
        count = part.span.n_windows
        for first in range(0, count, step):
            some = part.span.window(first, plan.options.sfreq, min(step, count - first))
            tasks[part, first] = part.entry.task(measure_spectra, some, cleaning, freqs)
    _, measured = plan.cohort.run_by_key(tasks, "Measuring the spectrogram")
    rows = {part: np.full((part.span.n_windows, len(freqs)), np.nan, np.float32) for part in spans}
    for (part, first), each in measured.items():
        rows[part][first : first + step] = each.decibels
    return np.concatenate(list(rows.values()))

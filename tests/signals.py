"""Simulated EEG, and quick runs of it, for the tests of what reaches the measures."""

import json

import mne
import numpy as np

import dyncomplex as dc
from helpers import NO_RESAMPLING

SFREQ = 250


def power_law(n_channels, seconds, sfreq=SFREQ, seed=0, exponent=1.5):
    """Independent channels with a standard deviation of 20, as in microvolts."""
    n_times = round(seconds * sfreq)
    white = np.random.default_rng(seed).standard_normal((n_channels, n_times))
    gain = np.maximum(np.fft.rfftfreq(n_times, 1 / sfreq), 0.3) ** (-exponent / 2)
    data = np.fft.irfft(np.fft.rfft(white) * gain, n_times)
    return 20 * data / data.std()


def rounded(data, step):
    return np.round(data / step) * step if step else data


def as_raw(data, names=None, sfreq=SFREQ):
    info = mne.create_info(list(names) if names else len(data), sfreq, "eeg")
    return mne.io.RawArray(1e-6 * data, info, verbose="error")


def analyze(data, **settings):
    defaults = {"measures": ["cn"], "significance": NO_RESAMPLING, "controls": [], "jobs": 1}
    if isinstance(data, np.ndarray):
        defaults["sfreq"] = SFREQ
    return dc.analyze(data, **(defaults | settings))


def choices(results):
    return json.loads(results.attrs["choices"])


def notes(results):
    return " ".join(results.note.values)


def concern(results, words):
    """The severity, text and remedy of the concern with these words in its title, or None."""
    for at, title in enumerate(results.concern_title.values):
        if words in title:
            return [results[f"concern_{x}"].values[at] for x in ("severity", "text", "remedy")]
    return None


def left_out(results):
    return dict(zip(results.left_out_channel.values, results.left_out_reason.values, strict=True))

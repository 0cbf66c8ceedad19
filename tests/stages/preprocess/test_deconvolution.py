"""Blind deconvolution, against known events and against rsHRF."""

import numpy as np
import pytest
from scipy import stats

import dyncomplex as dc
from dyncomplex.errors import InputError, RecipeError
from dyncomplex.stages.preprocess.deconvolution import _divide_out, estimate_responses
from helpers import NO_RESAMPLING, load_reference

KEYS = {"tr": 2, "preprocess": {"deconvolve": True}, "significance": NO_RESAMPLING}
TIMES = np.arange(0, 25, 2.0)


def response(shape):
    return stats.gamma.pdf(TIMES, shape) - stats.gamma.pdf(TIMES, 16) / 6


def simulated(n_volumes=400):
    """Sparse events in three regions, and their noisy BOLD signals."""
    rng = np.random.default_rng(0)
    events = 1.0 * (rng.random((3, n_volumes)) < 0.05)
    bold = np.array([np.convolve(own, response(6))[:n_volumes] for own in events])
    return events, 100 + bold + 0.01 * rng.standard_normal(bold.shape)


def cleaned(data, **keys):
    windows = []

    @dc.measure(needs={"samples"})
    def spy(window):
        windows.append(window.samples)
        return 0

    dc.analyze(data, measures=[spy], **KEYS | keys)
    return windows[0]


def test_the_delay_is_undone_to_within_a_volume():
    """No blind method can know an event's own time, only the response's shape."""

    def delay(truth, series):
        return max(range(-6, 7), key=lambda lag: np.corrcoef(np.roll(truth, lag), series)[0, 1])

    events, bold = simulated()
    for truth, before, after in zip(events, bold, cleaned(bold), strict=True):
        assert delay(truth, before) in (2, 3)
        assert abs(delay(truth, after)) <= 1


def test_a_known_response_is_divided_out():
    """The Wiener filter's gain is |H|^2 / (|H|^2 + a tenth of its mean), with no phase."""
    events, _ = simulated()
    events[:, :30] = events[:, -30:] = 0
    bold = np.array([np.convolve(own, response(6))[:400] for own in events])
    power = np.abs(np.fft.fft(response(6), 400)) ** 2
    expected = np.fft.ifft(np.fft.fft(events) * power / (power + 0.1 * power.mean())).real
    np.testing.assert_allclose(_divide_out(bold, response(6)[None]), expected, atol=1e-3)


def test_the_responses_agree_with_rshrf():
    inputs, expected = load_reference("hrf_rshrf")
    bold = np.array(inputs["bold"])
    found = estimate_responses(bold, np.ones(bold.shape, bool), inputs["tr"])
    for own, theirs in zip(found, expected["responses"], strict=True):
        assert np.corrcoef(own, theirs)[0, 1] > 0.95


def test_nothing_of_a_censored_volume_reaches_the_others():
    _, bold = simulated()
    spoilt = bold.copy()
    spoilt[:, [100, 101, 250]] += 1000
    keys = {"censor_volumes": [100, 101, 250]}
    np.testing.assert_array_equal(cleaned(spoilt, **keys), cleaned(bold, **keys))


def test_it_is_refused_for_eeg_and_for_short_runs():
    _, bold = simulated()
    with pytest.raises(RecipeError, match="is for fMRI"):
        dc.analyze(np.tile(bold, 5), sfreq=100, preprocess={"deconvolve": True})
    with pytest.raises(InputError, match=r"needs 120 usable seconds .* it has 100"):
        dc.analyze(bold[:, :50], **KEYS)

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats

import dyncomplex as dc
from dyncomplex.errors import DataError, RecipeError
from dyncomplex.measures.markers.troughs import find_troughs
from helpers import NO_RESAMPLING
from peers import arrays, first_array, load_peer


def coloured(log_power, n_samples=20_000, sfreq=100):
    """Noise whose spectrum, in decades, is this function of frequency."""
    freqs = np.fft.rfftfreq(n_samples, 1 / sfreq).clip(sfreq / 400)
    white = np.fft.rfft(np.random.default_rng(0).standard_normal((2, n_samples)))
    return np.fft.irfft(white * 10 ** (log_power(freqs) / 2))


def tone(hertz, n_samples=2000):
    return np.sin(2 * np.pi * hertz * np.arange(n_samples) / 100)


def test_the_exponent_matches_fooof():
    data, peer = load_peer("slope_fooof")
    found = dc.spectral_exponent(data, 100)
    for settings in ("defaults", "usual", "no_peaks"):
        assert_allclose(found, [each["exponent"] for each in peer[settings]], atol=0.15)
    assert_allclose(first_array("spectral_exponent", data), found)


@pytest.mark.parametrize(("centre", "height", "width"), [(10, 1.5, 2), (3, 1, 1), (33, 0.8, 3)])
def test_peaks_pull_a_plain_line_but_not_the_exponent(centre, height, width):
    data = coloured(lambda f: height * np.exp(-(((f - centre) / width) ** 2) / 2) - np.log10(f))
    freqs, power = signal.welch(data, 100, nperseg=200)
    plain = -np.polyfit(np.log(freqs[2:81]), np.log(power[:, 2:81].T), 1)[0]
    assert (np.abs(plain - 1) > 0.25).all()
    assert_allclose(dc.spectral_exponent(data, 100), 1, atol=0.07)


def test_the_exponent_stays_inside_the_filters():
    data = coloured(lambda f: -np.log10(f) - 8 * np.log10(f / 20).clip(0) - 2 * (f < 3))
    assert (first_array("spectral_exponent", data) > 1.5).all()
    assert_allclose(first_array("spectral_exponent", data, passband=(4, 20)), 1, atol=0.1)


def test_the_exponent_of_slow_signals_uses_the_frequencies_that_they_have():
    data = coloured(lambda f: -np.log10(f), sfreq=0.5)
    assert_allclose(first_array("spectral_exponent", data, sfreq=0.5), 1, atol=0.1)
    assert_allclose(dc.spectral_exponent(data, 0.5, (0.01, 0.1)), 1, atol=0.1)
    fast = coloured(lambda f: -np.log10(f), sfreq=1.4)
    found = first_array("spectral_exponent", fast, sfreq=1.4, passband=(0.01, 0.1))
    assert_allclose(found, 1, atol=0.15)


def test_short_epochs_have_the_same_exponent():
    epochs = np.split(coloured(lambda f: -np.log10(f)), 200, axis=1)
    assert_allclose(dc.spectral_exponent(epochs, 100), 1, atol=0.07)


@pytest.mark.parametrize(
    ("n_samples", "sfreq", "band", "message"),
    [
        (500, 60, (1, 40), "between 0 and 30 Hz"),
        (500, 100, (0, 40), "above 0 Hz"),
        (500, 100, (10, 11), "3 frequencies from 10 to 11 Hz"),
        (500, -1, (1, 40), "positive sampling rate"),
        (12, 100, (1, 40), "too few for a spectrum"),
    ],
)
def test_impossible_fits_are_refused(n_samples, sfreq, band, message):
    with pytest.raises(DataError, match=message):
        dc.spectral_exponent([tone(7, n_samples)], sfreq, band)


def test_spectral_entropy_matches_antropy():
    data, peer = load_peer("entropy_antropy")
    expected = peer["spectral_entropy_welch200"]["normalised"]
    assert_allclose(first_array("spectral_entropy", data), expected, atol=1e-8, rtol=0)


def test_spectral_entropy_stays_inside_the_filters():
    data, peer = load_peer("slope_fooof")
    expected = stats.entropy(np.array(peer["welch_psd"])[:, 4:61], base=57, axis=1)
    assert_allclose(first_array("spectral_entropy", data, passband=(2, 30)), expected)


def test_bands_share_out_the_power_inside_the_filters():
    data = [tone(2) + 2 * tone(10) + 5**0.5 * tone(40)]
    for passband, expected in (
        ((0, np.inf), [0.1, 0, 0.4, 0, 0, 0.5]),
        ((0.5, 30), [0.2, 0, 0.8, 0, 0]),
    ):
        found = arrays("band_power", data, passband=passband)
        assert_allclose(np.ravel(list(found.values())), expected, atol=1e-10)
    assert list(found)[2] == "band_power_alpha_by_channel"


def test_bands_that_meet_add_up_and_may_be_narrow():
    bands = {"low": (0, 10.1), "thin": (10.1, 10.2), "high": (10.2, 50)}
    found = arrays("band_power", coloured(lambda f: 0 * f), bands=bands)
    assert_allclose(sum(found.values()), 1)
    assert_allclose(found["band_power_thin_by_channel"], 0.1 / 50, rtol=0.3)


def test_bands_that_the_data_lack_are_left_out_or_refused():
    data = [tone(2)]
    assert list(arrays("band_power", data, sfreq=64))[-1] == "band_power_beta_by_channel"
    with pytest.raises(RecipeError, match=r"your own in `measures\.bands`"):
        arrays("band_power", data, sfreq=0.5)
    with pytest.raises(RecipeError, match="'fast' lies outside the 0 to 30 Hz"):
        arrays("band_power", data, bands={"fast": (35, 45)}, passband=(0, 30))


def test_the_entropy_rate_of_an_autoregression_has_its_closed_form():
    poles = np.array([0, 0.9])
    model = dc.VAR(np.diag(poles), np.diag([1, 100]))
    expected = np.log(2 * np.pi * np.e * (1 - poles**2)) / 2
    found = first_array("entropy_rate", dc.simulate.sample(model, 30_000))
    assert_allclose(found, expected, atol=0.03)
    truth = dc.simulate.true_values(model, "entropy_rate")
    assert truth["entropy_rate"] == pytest.approx(expected.mean(), abs=1e-8)


def test_the_entropy_rate_is_that_of_least_squares_within_segments():
    trials = np.random.default_rng(0).standard_normal((6, 1, 40)).cumsum(axis=2)
    rows = np.array([each[0, at : at + 17] for each in trials for at in range(24)])
    rows -= rows.mean(axis=0)
    left = np.linalg.lstsq(rows[:, :16], rows[:, 16])[1] / (rows[:, 16] ** 2).sum()
    assert_allclose(first_array("entropy_rate", trials), np.log(2 * np.pi * np.e * left) / 2)
    with pytest.raises(DataError, match="unbroken past of 16"):
        first_array("entropy_rate", trials[..., :20])


@pytest.mark.parametrize(("order", "edge"), [(4, 40), (4, 20), (6, 40)])
def test_the_entropy_rate_keeps_its_digits_after_a_steep_low_pass(order, edge):
    white = np.random.default_rng(0).standard_normal(5000)
    smooth = signal.sosfiltfilt(signal.butter(order, edge, fs=500, output="sos"), white)
    data = np.array([smooth, white])[:, 1000:-1000]
    expected = []
    for rows in np.lib.stride_tricks.sliding_window_view(data, 17, axis=1):
        past, present = np.column_stack([rows[:, :16], np.ones(len(rows))]), rows[:, 16]
        errors = present - past @ np.linalg.lstsq(past, present, rcond=1e-15)[0]
        expected.append(np.log(2 * np.pi * np.e * errors.var() / present.var()) / 2)
    assert_allclose(first_array("entropy_rate", data, sfreq=500), expected, atol=1e-6, rtol=0)


def test_no_entropy_rate_is_made_of_rounding_error():
    with pytest.raises(DataError, match="Channel 1 is fixed by its own past"):
        first_array("entropy_rate", [coloured(lambda f: 0 * f, 2000)[0], tone(7)])
    smooth = dc.VAR(-np.poly([0.8] * 10)[1:, None, None], [[1]])
    with pytest.raises(DataError, match="Channel 0 is fixed by its own past"):
        dc.simulate.true_values(smooth, "entropy_rate", sfreq=100)


def band_stopped(data, edges, sfreq):
    return signal.sosfiltfilt(signal.butter(4, edges, "bandstop", fs=sfreq, output="sos"), data)


@pytest.mark.parametrize(
    ("edges", "band"),
    [((58, 62), (30, 70)), ((45, 55), (1, 70)), ((48, 52), (1, 50)), ((34.6, 35.4), (20, 40))],
)
def test_the_trough_of_a_band_stop_is_passed_over(edges, band):
    data = coloured(lambda f: -2 * np.log10(f), 60_000, 250)
    assert_allclose(dc.spectral_exponent(band_stopped(data, edges, 250), 250, band), 2, atol=0.15)


@pytest.mark.parametrize("n_samples", [500, 2000, 100_000])
def test_neither_chance_nor_a_valley_between_peaks_is_a_trough(n_samples):
    def peaks(f):
        return sum(1.5 * np.exp(-(((f - centre) / 2) ** 2) / 2) for centre in (10, 20)) - np.log10(
            f
        )

    data = coloured(peaks, 100_000).reshape(-1, n_samples)
    noise = (n_samples / 100 - 1) ** -0.5
    assert not any(find_troughs(power, noise).any() for power in signal.welch(data, nperseg=200)[1])


def test_a_band_within_a_trough_is_refused():
    data = band_stopped(coloured(lambda f: -np.log10(f)), (22, 28), 100)
    with pytest.raises(DataError, match="leave too few frequencies from 23 to 27 Hz"):
        dc.spectral_exponent(data, 100, (23, 27))


@pytest.mark.parametrize("is_ours", [True, False])
def test_a_run_leaves_notches_out_of_the_exponent(is_ours):
    data = coloured(lambda f: -1.5 * np.log10(f))
    keys = {"sfreq": 100, "measures": ["spectral_exponent"], "significance": NO_RESAMPLING}
    plain = dc.analyze(data, **keys)
    if is_ours:
        notched = dc.analyze(data, preprocess={"notch": [25, 37.5]}, **keys)
    else:
        notched = dc.analyze(band_stopped(data, (28, 32), 100), **keys)
    assert notched.value.item() == pytest.approx(plain.value.item(), abs=0.03)
    told = [
        any("what notches took" in note for note in run.note.values) for run in (plain, notched)
    ]
    assert told == [False, True]

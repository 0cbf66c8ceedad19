"""The suppression ratio, the spectral edge, and measures in microvolts. Data are simulated."""

import mne
import numpy as np
import pytest
from edfio import Edf, EdfSignal
from scipy import signal

import dyncomplex as dc
from dyncomplex.errors import DataError, InputError, RecipeError
from helpers import NO_RESAMPLING

RATE = 125
QUICK = {"significance": NO_RESAMPLING, "controls": [], "measures": ["suppression_ratio"]}
ARRAY = QUICK | {"sfreq": RATE, "unit": "uV"}


def burst_suppression(ratio, pole=0.0, n_channels=1, seconds=120):
    """In microvolts, with the true share of suppressed time."""
    rng = np.random.default_rng(0)
    cycles = rng.uniform(4, 10, seconds // 4)[:, None] * [1 - ratio, ratio]
    is_flat = np.repeat(np.resize([False, True], cycles.size), (RATE * cycles).astype(int).ravel())
    bursts, quiet = rng.standard_normal((2, n_channels, seconds * RATE))
    bursts, is_flat = signal.lfilter([1], [1, -pole], bursts), is_flat[: seconds * RATE]
    return np.where(is_flat, quiet, 60 * bursts / bursts.std()), is_flat.mean()


def as_raw(microvolts):
    info = mne.create_info(["Fp1", "Fp2", "Fz"][: len(microvolts)], RATE, "eeg")
    return mne.io.RawArray(1e-6 * microvolts, info, verbose="error")


@pytest.mark.parametrize("pole", [0, 0.97])
@pytest.mark.parametrize("ratio", [0, 0.2, 0.5, 0.8])
def test_the_ratio_is_the_share_of_suppressed_time(ratio, pole):
    data, truth = burst_suppression(ratio, pole)
    results = dc.analyze(data + 300, **ARRAY)
    assert results.value.item() == pytest.approx(truth, abs=0.03)
    assert ("Burst suppression" in results.concern_title) == (ratio > 0)


@pytest.mark.parametrize(
    ("amplitude", "seconds", "expected"), [(4.5, 1, 0.5), (5.5, 1, 0), (1, 0.4, 0)]
)
def test_suppression_is_within_five_microvolts_for_half_a_second(amplitude, seconds, expected):
    times = np.arange(40 * RATE) / RATE
    data = np.where(times // seconds % 2, amplitude, 50) * np.sin(2 * np.pi * 20 * times)
    data += 0.05 * np.random.default_rng(0).standard_normal(len(times))
    assert dc.analyze(data[None], **ARRAY).value.item() == pytest.approx(expected, abs=0.02)


def test_drift_does_not_hide_suppression():
    data, truth = burst_suppression(0.5)
    drift = 200 * np.sin(2 * np.pi * 0.02 * np.arange(data.shape[1]) / RATE)
    assert dc.analyze(data + drift, **ARRAY).value.item() == pytest.approx(truth, abs=0.03)


@pytest.mark.parametrize(("n_channels", "noise"), [(1, 0), (1, 0.03), (2, 0.03), (2, 1), (3, 1)])
def test_a_detached_electrode_is_not_suppression(n_channels, noise):
    data = burst_suppression(0, n_channels=n_channels)[0] / 3
    data[0, 40 * RATE : 80 * RATE] *= noise / 20
    results = dc.analyze(data, artefacts={"action": "ignore"}, **ARRAY)
    assert results.value.item() < 0.01
    assert "Burst suppression" not in results.concern_title


def test_a_monitors_check_of_its_electrode_is_not_suppression(shared_data):
    # It switches the electrode off for 12 s from 2,369 s, which leaves two steps of rounding.
    keys = ARRAY | {"variable": "EEG", "intervals": [[2300, 2450, "a"]]}
    results = dc.analyze(shared_data / "recordings" / "anaesthesia_bis" / "case5.mat", **keys)
    assert results.value.item() < 0.03
    assert "as flat as a detached electrode" in " ".join(results.reason.values)


def test_amplitude_alone_is_not_said_to_survive_the_spectrum_control():
    rng = np.random.default_rng(0)
    sizes = {"loud": 20, "faint": 1.2}
    cohort = {
        (f"s{n}", x): sizes[x] * rng.standard_normal((1, 3000)) for n in range(6) for x in sizes
    }
    finding = dc.table(dc.analyze(cohort, **ARRAY | {"controls": ["spectrum"]}), "findings").iloc[0]
    assert (finding.spectrum_verdict, finding.conclusion) == ("untestable", "unsettled")


def test_bursts_that_are_dropped_are_said_to_bias_the_ratio():
    keys = ARRAY | {"artefacts": {"action": "drop"}, "windows": {"length": 2}}
    results = dc.analyze(burst_suppression(0.85, 0.97)[0], **keys)
    assert "The suppression ratio may be biased" in results.concern_title


def test_every_way_of_giving_the_unit_agrees(tmp_path):
    data, truth = burst_suppression(0.5)
    Edf([EdfSignal(data[0] / 1e3, RATE, label="Fp1", physical_dimension="mV")]).write(
        tmp_path / "a.edf"
    )
    misnamed = EdfSignal(data[0], RATE, label="Fp1", physical_dimension="mV")
    Edf([misnamed]).write(tmp_path / "misnamed.edf")
    runs = [
        dc.analyze(data / 1e3, **ARRAY | {"unit": "mV"}),
        dc.analyze(as_raw(data), **QUICK),
        dc.analyze(as_raw(1e6 * data), unit="µV", **QUICK),  # Wrapped without being scaled.
        dc.analyze(as_raw(1e3 * data), unit="mV", **QUICK),
        dc.analyze(tmp_path / "misnamed.edf", unit="uV", **QUICK),
        dc.analyze(tmp_path / "a.edf", **QUICK),
        dc.analyze(tmp_path / "a.edf", unit="uV", **QUICK),  # The file's own unit holds.
    ]
    assert [run.value.item() for run in runs] == pytest.approx([truth] * 7, abs=0.01)
    epochs = dc.features(as_raw(data), ["suppression_ratio"], length=10)
    assert epochs.suppression_ratio.mean() == pytest.approx(truth, abs=0.01)


def test_an_unknown_unit_is_asked_for():
    data = burst_suppression(0.5, n_channels=3)[0]
    for given in ({"data": data, "sfreq": RATE}, {"data": as_raw(1e6 * data)}):
        with pytest.raises(InputError, match="Set `unit`"):
            dc.analyze(given.pop("data"), **given, **QUICK)
    with pytest.raises(DataError, match="need microvolts"):
        dc.features(data, ["suppression_ratio"], sfreq=RATE, length=10)
    with pytest.warns(UserWarning, match="No EEG in volts is of this size"):
        assert (
            dc.features(as_raw(1e6 * data), ["suppression_ratio"], length=10).isna().all(axis=None)
        )
    with pytest.raises(RecipeError, match="components have none"):
        dc.analyze(data, channels={"components": 2}, **ARRAY)
    with pytest.raises(RecipeError, match="would be differenced"):
        dc.analyze(data, preprocess={"difference": 1}, **ARRAY)


@pytest.mark.parametrize("channels", [{}, {"subset_size": 2, "subsets": 3}])
def test_a_users_measure_can_read_microvolts(channels):
    @dc.measure(needs={"microvolts"}, least_channels=1)
    def amplitude(window):
        return window.microvolts.std()

    rng = np.random.default_rng(0)
    sizes = {"a": 10, "b": 30}
    cohort = {
        (f"s{n}", x): as_raw(sizes[x] * rng.standard_normal((3, 4000)))
        for n in range(2)
        for x in sizes
    }
    resampled = {"bootstrap": 10, "surrogates": 3}
    results = dc.analyze(cohort, measures=[amplitude], channels=channels, significance=resampled)
    np.testing.assert_allclose(results.value_corrected[..., 0], [[10, 30]] * 2, rtol=0.04)
    assert np.isfinite(results.bias_left).all()


def test_real_sleepers_are_not_suppressed(shared_data):
    folder = shared_data / "recordings"
    cap = dc.analyze(folder / "sleep_eeg" / "S10_{state}.edf", **QUICK)
    night = dc.analyze(folder / "sleep_rem" / "segment_data.csv", **ARRAY | {"sfreq": 100})
    for results in (cap, night):
        assert results.value.max() < 0.01
        assert "Burst suppression" not in results.concern_title


def test_the_spectral_edge_of_an_ar1_process_has_its_closed_form():
    # Its share of the power below an angle w is (2 / pi) arctan((1 + a) / (1 - a) tan(w / 2)).
    below_passband = 2 / np.pi * np.arctan(9 * np.tan(np.pi * 0.5 / RATE))
    expected = RATE / np.pi * np.arctan(np.tan((0.95 + 0.05 * below_passband) * np.pi / 2) / 9)
    data = dc.simulate.sample(dc.VAR(np.array([[0.8]]), np.eye(1)), 600 * RATE, seed=0)
    results = dc.analyze(data, **ARRAY | {"measures": ["spectral_edge"]})
    assert results.value.item() == pytest.approx(expected, rel=0.02)


def test_the_spectral_edge_counts_only_the_passband():
    noise = np.random.default_rng(0).standard_normal((1, 120 * RATE))
    keys = ARRAY | {"measures": ["spectral_edge"], "preprocess": {"lowpass": 30, "resample": False}}
    assert dc.analyze(noise, **keys).value.item() == pytest.approx(0.5 + 0.95 * 29.5, abs=0.3)

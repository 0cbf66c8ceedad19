"""dc.features and dc.Features, on simulated data."""

import pickle
import subprocess
import sys
import tracemalloc
import warnings

import mne
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import signal
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import check_array, estimator_checks

import dyncomplex as dc
from dyncomplex.errors import DataError, MeasureError, RecipeError
from dyncomplex.io import epochs as reading
from dyncomplex.measures.registry import BUILT_IN
from dyncomplex.runner import features
from helpers import NO_RESAMPLING, UNFILTERED, random_var

pytestmark = pytest.mark.filterwarnings("error:.*epochs have NaN")
NAMES = ["C3", "C4", "F3", "F4"]


@dc.measure(needs={"samples"})
def kurtosis(window):
    return np.mean(window.samples**4)


@pytest.fixture(scope="module")
def raw():
    data = dc.simulate.Scalp(NAMES, seed=0).sample(2450, dc.simulate.ScalpState(coupling=1))
    return mne.io.RawArray(data, mne.create_info(NAMES, 100, "eeg"), verbose="error")


@pytest.fixture(scope="module")
def trials(raw):
    return np.stack(np.split(raw.get_data()[:, :2400], 6, axis=1))


def test_every_measure_equals_a_runs_windows(raw):
    measures = {"include": [*BUILT_IN, kurtosis], "bands": ["alpha", "beta"], "lags": [1, 2]}
    settings = {"preprocess": UNFILTERED, "significance": NO_RESAMPLING, "windows": {"length": 6}}
    results = dc.analyze(raw, measures=measures, **settings)
    n_invalid = (results.proxy_valid == 0).sum().item()
    with pytest.warns(UserWarning, match=rf"In {n_invalid} .* for cn_proxy1, cn_proxy2: The value"):
        table = dc.features(raw, measures, length=6)
    windows = dc.table(results, "windows").set_index("onset_s")
    assert list(table) == results.measure.values.tolist()
    assert table.attrs["order"] == windows.order.iloc[0]
    pd.testing.assert_frame_equal(table, windows[list(table)], rtol=1e-7, atol=1e-10)


def test_they_equal_the_array_functions_for_each_channel_too(trials, monkeypatch):
    monkeypatch.setattr(reading, "_VALUES_AT_ONCE", 4 * trials[0].size)
    names = ["cn", "cd", "bcd", "lz", "permutation_entropy", "spectral_exponent", "wsmi"]
    table = dc.features(trials, names, sfreq=100, order=3, by_channel=True, channel_names=NAMES)
    assert table.shape == (6, 7 + 5 * 4)
    for (_, row), epoch in zip(table.iterrows(), trials, strict=True):
        model = dc.fit_var(epoch, 3)
        assert row.cn == pytest.approx(dc.neural_complexity(dc.covariance(epoch)).value)
        assert row.bcd == pytest.approx(dc.bipartition_causal_density(model).value, rel=1e-4)
        for name, expected in {
            "cd": dc.channel_causal_density(model),
            "lz": dc.lempel_ziv(epoch),
            "permutation_entropy": dc.permutation_entropy(epoch),
            "spectral_exponent": dc.spectral_exponent(epoch, 100),
            "wsmi": dc.weighted_symbolic_information(epoch).sum(axis=1) / 3,
        }.items():
            assert_allclose(row[[f"{name}_{channel}" for channel in NAMES]], expected, rtol=1e-8)
            assert row[name] == pytest.approx(expected.mean())


@pytest.mark.parametrize("preload", [True, False])
def test_epochs_keep_their_numbers_and_metadata_and_are_not_changed(raw, preload):
    raw = raw.copy().set_channel_types({"F4": "eog"})
    raw.info["bads"] = ["C4"]
    raw.set_annotations(mne.Annotations(4.5, 0.5, "BAD"))
    metadata = pd.DataFrame({"stage": list("abcdefghijkl")})
    events = mne.make_fixed_length_events(raw, duration=2)
    options = {"baseline": None, "metadata": metadata, "preload": preload, "verbose": "error"}
    epochs = mne.Epochs(raw, events, tmin=0, tmax=1.99, **options)
    before = len(epochs.selection)
    table = dc.features(epochs, "lz", by_channel=True)
    assert len(epochs.selection) == before
    assert table.index.tolist() == [0, 1, *range(3, 12)]
    assert list(table) == ["lz", "lz_C3", "lz_F3", "stage"]
    assert "".join(table.stage) == "abdefghijkl"
    assert table.lz_F3[3] == dc.lempel_ziv(raw.get_data(["F3"], 600, 800))[0]
    with pytest.raises(DataError, match="metadata already have a column 'stage'"):
        dc.features(epochs, dc.measure(kurtosis.function, name="stage", needs={"samples"}))


def test_windows_that_are_marked_bad_or_cross_a_join_are_nan(raw):
    cropped = raw.copy().crop(2)
    cropped.set_annotations(
        mne.Annotations([4, 9, 12, 15], [2, 0, 0, 1], ["bad", *["EDGE"] * 2, "W"])
    )
    with pytest.warns(UserWarning, match=r"2 of 11 .*\n.*first at onset_s 4.0.* marked as bad"):
        table = dc.features(cropped, "lz", length=2)
    assert table.index[table.lz.isna()].tolist() == [4, 8]
    assert table.lz[2.0] == dc.lempel_ziv(raw.get_data()[:, 400:600]).mean()


def test_what_cannot_be_measured_is_nan_with_one_warning_that_says_why(trials):
    data, names = np.ma.array(trials.copy()), ["cn", "cd", "lz", kurtosis]
    data[1, 0, 7], data[2, 1], data[3, 0], data[4, 2, 0] = np.inf, 5.0, data[3, 1], np.ma.masked
    with pytest.warns(UserWarning) as caught:
        table = dc.features(data, names, sfreq=100, order=2)
    (message,) = (str(warning.message) for warning in caught)
    assert caught[0].filename == __file__
    assert message.startswith("4 of 6 epochs")
    assert "Channel ch2 is flat" in message and "for cd, cn, kurtosis: The epoch has 4" in message
    assert table.isna().sum(axis=1).tolist() == [0, 4, 4, 3, 4, 0]
    assert_allclose(table.iloc[[0, 5]], dc.features(trials[[0, 5]], names, sfreq=100, order=2))


def test_a_rank_that_rounding_hides_is_refused_with_the_number_to_remove(trials):
    referenced = trials - trials.mean(axis=1, keepdims=True)
    rounded = (referenced / 2e-8).round()
    assert np.linalg.eigvalsh(np.corrcoef(rounded[0]))[0] > 1e-8
    for measures in (["cn"], {"include": ["cd"], "shrinkage": "auto"}):
        with pytest.raises(DataError, match=r"rank 3.* Remove 1"):
            dc.features(rounded, measures, sfreq=100)
    assert dc.features(rounded[:, 1:], sfreq=100).notna().all(axis=None)


def test_a_proxy_outside_its_range_is_kept_with_a_warning(trials):
    alike = trials + 3 * trials[:, :1]
    with pytest.warns(UserWarning, match="for cn_proxy1: The value is kept"):
        assert dc.features(alike, ["cn", "cn_proxy1"], sfreq=100).notna().all(axis=None)


def test_labelled_axes_and_lists_of_epochs_are_read_by_their_names(trials):
    expected = dc.features(trials, "lz", sfreq=100, by_channel=True, channel_names=NAMES)
    labelled = xr.DataArray(trials, {"channel": NAMES}, ("epoch", "channel", "time")).T
    assert dc.features(labelled, "lz", sfreq=100, by_channel=True).equals(expected)
    epochs = mne.EpochsArray(trials, mne.create_info(NAMES, 100, "eeg"), verbose="error")
    assert dc.features([epochs[:2], epochs[2:]], "lz", by_channel=True).equals(expected)
    for other, words in (
        (epochs.copy().reorder_channels(NAMES[::-1]), "have the channels"),
        (epochs.copy().filter(None, 20, verbose="error"), "have the filters"),
        (epochs.copy().apply_hilbert(), "complex"),
    ):
        with pytest.raises(DataError, match=words):
            dc.features([epochs, other], "lz")


def test_a_users_measure_may_fail_for_an_epoch_but_a_fault_in_it_is_raised(trials):
    own = dc.measure(lambda w: 1.0 if w.samples[0, 0] > 0 else np.nan, name="x", needs={"samples"})
    with pytest.warns(UserWarning, match="x is nan"):
        table = dc.features(trials, own, sfreq=100)
    assert table.x.notna().tolist() == (trials[:, 0, 0] > trials[:, 0].mean(axis=1)).tolist()
    with pytest.raises(MeasureError, match="KeyError"):
        dc.features(trials, dc.measure(lambda window: {}[0], name="broken"), sfreq=100)


def test_the_exponent_keeps_out_of_notches_and_inside_declared_filters():
    walk = np.random.default_rng(0).standard_normal((2, 25_000)).cumsum(axis=1)
    info = mne.create_info(2, 250, "eeg")
    plain = dc.features(walk, "spectral_exponent", sfreq=250, length=10).spectral_exponent.mean()
    notched = signal.sosfiltfilt(signal.butter(4, (28, 34), "stop", fs=250, output="sos"), walk)
    low = mne.io.RawArray(walk, info, verbose="error").filter(None, 20, verbose="error")
    for table in (
        dc.features(notched, "spectral_exponent", sfreq=250, length=10),
        dc.features(low, "spectral_exponent", length=10),
    ):
        assert table.spectral_exponent.mean() == pytest.approx(plain, abs=0.08)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"sfreq": None}, "need `sfreq`"),
        ({"length": 2}, "these are epochs"),
        ({"data": np.ones((500, 3))}, "Put time last"),
        ({"data": np.ones((3, 500)), "length": 6}, "to 5 seconds"),
        ({"data": [np.ones((3, 9)), np.ones((3, 8))]}, "differ in shape"),
        ({"data": "night.edf"}, "must be Epochs"),
        ({"measures": ["lzz"]}, "Did you mean 'lz'"),
        ({"measures": ["cn"], "by_channel": True}, "Leave out `by_channel`"),
        ({"measures": {"include": ["cd"], "bands": {"high": [40, 80]}}}, "end at 50 Hz"),
        ({"measures": {"partition": [["ch1"], ["ch2"]]}}, "each of these once"),
        ({"measures": ["cd"], "order": 100}, "needs 508 samples"),
        ({"data": np.ones((6, 400, 4))}, "Put time last"),
        ({"data": np.ones((6, 1, 400))}, "cn needs more channels"),
        ({"data": np.ones((6, 50, 100))}, "only up to 33 channels"),
        ({"order": "best"}, "cannot be 'best'"),
        ({"channel_names": ["a", "a", "b", "c"]}, "4 different names"),
    ],
)
def test_bad_input_names_its_remedy(trials, arguments, words):
    with pytest.raises((DataError, RecipeError), match=words):
        dc.features(**{"data": trials, "sfreq": 100} | arguments)


def test_long_work_shows_a_bar_and_nothing_is_written(trials, capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(features, "_WORTH_A_BAR", 1e9)
    dc.features(trials, "lz", sfreq=100)
    monkeypatch.setattr(features, "_WORTH_A_BAR", -1)
    dc.features(trials, "lz", sfreq=100, progress=False)
    assert capsys.readouterr() == ("", "")
    dc.features(trials, "lz", sfreq=100)
    assert "100%" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_the_samples_of_many_epochs_are_never_copied_at_once(trials):
    many = np.broadcast_to(trials[0].astype(np.float32), (4000, *trials[0].shape))
    dc.features(many[:2], "permutation_entropy", sfreq=100)
    tracemalloc.start()
    dc.features(many, "permutation_entropy", sfreq=100)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < many.nbytes / 3


def test_fit_alone_chooses_the_order_and_the_normaliser():
    def drawn(order, seed):
        coefs = np.zeros((order, 3, 3))
        coefs[-1] = 0.6 * np.roll(np.eye(3), 1, axis=0)
        samples = dc.simulate.sample(dc.VAR(coefs, np.eye(3)), 2000, seed=seed)
        return np.stack(np.split(samples, 4, axis=1))

    train, test = drawn(2, 0), drawn(5, 1)
    step = dc.Features(["cd", "phi_ar"], sfreq=100).fit(train)
    assert (step.choices_["order"], step.choices_["normalise"]) == (2, "entropy")
    assert_allclose(step.transform(test), dc.features(test, ["cd", "phi_ar"], sfreq=100, order=2))
    test[3, 0] = test[3, 1] + 0.01 * test[3, 0]
    choices = clone(step).fit(test).choices_
    assert (choices["order"], choices["normalise"]) == (5, "size")
    with pytest.raises(DataError, match="the samples 300, and those in `fit` had 500"):
        step.transform(test[..., :300])


def test_it_serves_in_pipelines_on_arrays_and_on_epochs():
    rng, labels = np.random.default_rng(0), np.arange(24) % 2
    models = random_var(3, 1, 0, radius=0.1), random_var(3, 1, 0, radius=0.9)
    data = np.array([dc.simulate.sample(models[label], 300, seed=rng) for label in labels])
    epochs = mne.EpochsArray(data, mne.create_info(NAMES[:3], 100, "eeg"), verbose="error")
    step = dc.Features(["cd", kurtosis], sfreq=100, by_channel=True)
    pipeline = make_pipeline(step, StandardScaler(), LogisticRegression())
    scores = cross_val_score(pipeline, data, labels, cv=3, n_jobs=2)
    assert scores.min() > 0.8
    assert_allclose(cross_val_score(pipeline, epochs, labels, cv=3), scores)
    search = GridSearchCV(pipeline, {"features__order": [1, 2]}, cv=2).fit(data, labels)
    assert search.best_estimator_[0].choices_["order"] == search.best_params_["features__order"]

    step = pickle.loads(pickle.dumps(clone(step).set_output(transform="pandas").fit(epochs)))
    expected = dc.features(epochs, ["cd", kurtosis], by_channel=True)
    for n_jobs in (None, 2):
        table = step.set_params(n_jobs=n_jobs).transform(epochs)
        assert list(table) == ["cd", "kurtosis", "cd_C3", "cd_C4", "cd_F3"]
        assert_allclose(table, expected, rtol=1e-10)


class OfTables(dc.Features):
    """scikit-learn's checks make only tables, so each of their numbers becomes a short signal."""

    def _open(self, X, reset):
        X = check_array(X, ensure_all_finite=False)
        return super()._open(np.sin((2 + np.cos(X[..., None])) * np.arange(40) ** 2), reset)

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = True, False
        return tags


@estimator_checks.parametrize_with_checks([OfTables(["lz", "permutation_entropy"], sfreq=100)])
def test_scikit_learns_checks(estimator, check):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* epochs have NaN")  # Some checks plant NaN.
        check(estimator)


@pytest.mark.parametrize(
    "name",
    [
        "check_transformer_get_feature_names_out",
        "check_get_feature_names_out_error",
        "check_set_output_transform",
    ],
)
def test_scikit_learns_checks_of_names(name):
    getattr(estimator_checks, name)("Features", OfTables("lz", sfreq=100, by_channel=True))


def test_scikit_learn_is_needed_only_for_the_transformer():
    script = """
import sys, numpy as np, dyncomplex as dc
dc.features(np.random.default_rng(0).normal(size=(2, 2, 50)), "cn", sfreq=1), dc.analyze
assert "sklearn" not in sys.modules
sys.modules["sklearn"] = None
from dyncomplex import *
Features()
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stderr.rstrip().endswith('pip install "dyncomplex[learn]"')

"""The markers as columns of a run."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dyncomplex as dc
from dyncomplex.errors import DataError
from dyncomplex.measures.options import Options
from dyncomplex.measures.registry import BUILT_IN
from dyncomplex.measures.window import SampleWindow
from dyncomplex.stages.estimate.bootstrap import draw_pairs
from dyncomplex.stats.bootstrap import summarise_pairs
from dyncomplex.var.series import Series, standard_series
from helpers import NO_RESAMPLING, UNFILTERED, random_var
from peers import BY_CHANNEL, BY_PAIR, MARKERS

MODEL = random_var(4, 2, 0)
DATA = dc.simulate.sample(MODEL, 2000)


def analyse(data, **settings):
    usual = {"sfreq": 100, "preprocess": UNFILTERED, "significance": NO_RESAMPLING}
    return dc.analyze(data, var={"order": 2}, **usual | {"measures": MARKERS} | settings)


def window_of(data, names=MARKERS):
    series = standard_series(data, full_rank=False)[0]
    channels = tuple(map(str, range(series.n_channels)))
    options = Options(tuple(BUILT_IN[name] for name in names), channels, sfreq=100, order=2)
    return SampleWindow(series, options)


def values(window):
    return {column.name: column.estimate(window)[0] for column in window.options.columns}


@pytest.fixture(scope="module")
def results():
    return analyse(DATA, significance={"bootstrap": 8, "surrogates": 4}).squeeze()


def test_each_has_an_interval_and_is_corrected_as_it_declares(results):
    assert not results.failed_replicates.any()
    assert (results.ci_low < results.value_corrected).all()
    assert (results.value_corrected < results.ci_high).all()
    plain = results.measure[results.value_corrected == results.value]
    assert list(plain.values) == ["lz", "spectral_exponent"]
    assert results.p_null.sel(measure=["lz", "permutation_entropy", *BY_PAIR]).notnull().all()


def test_a_value_is_the_mean_of_its_map_or_matrix(results):
    for name in results.measure.values[:12]:
        assert results[f"{name}_by_channel"].dims == ("channel",)
        assert_allclose(results[f"{name}_by_channel"].mean(), results.value.sel(measure=name))
    for name in BY_PAIR:
        between = results[f"{name}_by_pair"].where(results.source != results.target)
        assert_allclose(between.mean(), results.value.sel(measure=name))
    by_window = [dc.lempel_ziv(each) for each in np.split(DATA, 2, axis=1)]
    assert_allclose(results.lz_by_channel, np.mean(by_window, axis=0))


def test_units_and_channel_order_do_not_matter(results):
    order = [2, 0, 3, 1]
    changed = analyse((DATA * [[1e-13], [1], [1e5], [3]])[order]).squeeze()
    assert_allclose(changed.value, results.value, rtol=1e-7)
    assert_allclose(changed.atom_xtr_by_pair, results.atom_xtr_by_pair[order, order], atol=1e-10)


def test_random_subsets_give_the_mean_over_them():
    found = analyse(DATA, channels={"subset_size": 3, "subsets": 2})
    alone = [analyse(DATA[rows]).value for rows in found.subset_channels.values]
    assert_allclose(found.value, np.mean(alone, axis=0))
    assert "lz_by_channel" not in found


def test_they_run_on_fmri_and_pool_at_their_lag():
    names = [name for name in MARKERS if name != "band_power"]
    found = analyse(DATA[:, :200], sfreq=None, tr=2, measures=names)
    assert found.value.notnull().all()
    pooled = analyse(DATA, measures={"include": ["synergy"], "lag": 2}, windows={"pool": True})
    expected = dc.information_decomposition(DATA, 2).means["synergy"]
    assert pooled.value.item() == pytest.approx(expected, rel=0.02)


def test_nothing_crosses_a_join():
    segments = np.split(DATA, [450, 700, 710, 1500], axis=1)
    names = [name for name in MARKERS if name != "lz"]  # It splices them.
    forwards, backwards = (values(window_of(each, names)) for each in (segments, segments[::-1]))
    assert backwards == pytest.approx(forwards)


def test_long_data_approach_the_truth():
    known = [name for name in MARKERS if name not in ("lz", "wsmi")]
    found = values(window_of(dc.simulate.sample(MODEL, 100_000), known))
    truth = dc.simulate.true_values(MODEL, known, sfreq=100)
    # The exponent's standard error here is 0.012, however small its value.
    assert found.pop("spectral_exponent") == pytest.approx(truth.pop("spectral_exponent"), abs=0.04)
    assert found == pytest.approx(truth, rel=0.03, abs=0.002)
    with pytest.raises(DataError, match="no true value"):
        dc.simulate.true_values(MODEL, "lz")


def test_replicates_vary_as_new_windows_do():
    names = ["lz", "permutation_entropy", "spectral_entropy", "spectral_exponent", "wsmi"]
    estimates, variances = [], []
    for seed, data in enumerate(np.split(dc.simulate.sample(MODEL, 50_000), 50, axis=1)):
        window = window_of(data, names)
        pairs = draw_pairs(window.series, [window], 3, seed, stability=False)
        estimates.append(np.array(list(values(window).values())))
        summary = summarise_pairs(estimates[-1], pairs.values, 8, False, True, pairs.strength)
        variances.append(summary[2])
    assert_allclose(np.sqrt(np.mean(variances, axis=0)), np.std(estimates, axis=0), rtol=0.3)


def test_they_need_no_more_channels_or_rank_than_they_declare():
    assert [name for name in MARKERS if BUILT_IN[name].least_channels == 1] == [
        *BY_CHANNEL,
        "stability",
    ]
    assert np.isfinite(list(values(window_of(DATA[:1], [*BY_CHANNEL, "stability"])).values())).all()
    lenient = [name for name in MARKERS if not BUILT_IN[name].needs_full_rank]
    assert lenient == [*BY_CHANNEL, *BY_PAIR]
    assert np.isfinite(list(values(window_of(DATA - DATA.mean(axis=0), lenient)).values())).all()


@pytest.mark.parametrize("name", [*BY_CHANNEL, *BY_PAIR])
def test_a_flat_channel_fails_the_window(name):
    window = SampleWindow(
        Series.join([DATA * [[1], [0], [1], [1]]]), window_of(DATA, [name]).options
    )
    with pytest.raises(DataError, match="flat"):
        values(window)


def test_each_is_described_and_travels_by_name():
    for measure in (BUILT_IN[name] for name in MARKERS):
        assert measure.definition and measure.meaning and measure.citation
        assert pickle.loads(pickle.dumps(measure)) is measure

"""The markers in whole runs: one channel, maps, controls and the report. Data are simulated."""

import json
from types import SimpleNamespace

import mne
import numpy as np
import pytest
from edfio import Edf, EdfSignal
from numpy.testing import assert_allclose
from scipy import signal, stats
from scipy.io import savemat

import dyncomplex as dc
from dyncomplex.errors import DyncomplexError
from dyncomplex.report.contrasts import answer_for, exponent_sentence
from dyncomplex.report.methods import methods_text
from dyncomplex.report.results_view import Run
from dyncomplex.stages.controls.spectrum import measure_power
from dyncomplex.var.series import Series
from helpers import NO_RESAMPLING, UNFILTERED

ALONE = ["lz", "permutation_entropy", "spectral_entropy", "entropy_rate", "spectral_exponent"]
NAMES = ["F3", "F4", "O1", "O2"]


def decaying(pole, seed, shape=(4, 3000)):
    return signal.lfilter([1], [1, -pole], np.random.default_rng(seed).standard_normal(shape))


def analyze(data, measures, **settings):
    usual = {"sfreq": 100, "significance": NO_RESAMPLING}
    return dc.analyze(data, measures=measures, **(usual | settings))


def cohort(second, n=8):
    data = {(f"s{who}", "W"): decaying(0.5, who) for who in range(n)}
    return data | {(f"s{who}", "N3"): second(100 + who) for who in range(n)}


@pytest.mark.parametrize("form", ["vector", "row", "npy", "mat", "csv"])
def test_one_channel_in_any_form(form, tmp_path):
    (channel,) = data = decaying(0.8, 0, (1, 3000))
    np.save(tmp_path / "a.npy", channel)
    savemat(tmp_path / "a.mat", {"eeg": channel[:, None], "bis": np.ones(6)})
    np.savetxt(tmp_path / "a.csv", channel, header="Fpz", comments="")
    source = {"vector": channel, "row": data}.get(form, tmp_path / f"a.{form}")
    results = analyze(source, ALONE, preprocess=UNFILTERED)
    assert_allclose(results.lz, dc.lempel_ziv(channel.reshape(3, 1000)))


def test_one_channel_gets_intervals_contrasts_and_a_report(tmp_path):
    data = {key: each[0] for key, each in cohort(lambda seed: decaying(0.9, seed), 6).items()}
    with pytest.raises(DyncomplexError, match=r"only one channel.* cn, wpli need at least 2.* lz,"):
        analyze(data, ["cn", "lz", "wpli"])
    measures, resampling = ["lz", "entropy_rate", "stability"], {"bootstrap": 8, "surrogates": 3}
    results = analyze(data, measures, significance=resampling, out=tmp_path, preprocess=UNFILTERED)
    assert (results.p_adjusted < 0.05).all()
    means = results.value_corrected.mean("subject")
    assert_allclose(means.sel(measure="stability"), [0.5, 0.9], atol=0.02)
    rates = np.log(2 * np.pi * np.e * (1 - np.array([0.5, 0.9]) ** 2)) / 2
    assert_allclose(means.sel(measure="entropy_rate"), rates, atol=0.05)
    assert results.p_null.notnull().all(["subject", "state"]).values.tolist() == [
        True,
        False,
        False,
    ]
    page = (tmp_path / "report.html").read_text()
    assert "Granger causality (Geweke" not in page
    assert "the channels are related" not in page
    assert "alone determines entropy rate and nearness to instability" in page


def test_maps_find_the_channel_that_changed(tmp_path):
    data = cohort(lambda seed: np.vstack([decaying(0.5, seed)[:3], decaying(0.9, seed)[3:]]))
    results = analyze(data, ["lz", "spectral_exponent"], channel_names=NAMES, out=tmp_path)
    table = dc.table(results, "by_channel")
    differing = table[table.p_adjusted <= 0.05]
    assert differing[["measure", "channel"]].values.tolist() == [
        ["lz", "O2"],
        ["spectral_exponent", "O2"],
    ]
    by_state = results.lz_by_channel.mean("subject").sel(channel="O2")
    assert differing.difference.iloc[0] == pytest.approx(by_state[0] - by_state[1])
    own = results[["lz", "spectral_exponent"]].to_dataframe()[results.window_subject.values == "s3"]
    expected = stats.spearmanr(own.lz, own.spectral_exponent).statistic
    assert results.exponent_correlation.sel(subject="s3", measure="lz") == pytest.approx(expected)
    page = (tmp_path / "report.html").read_text()
    assert "figures/marker_maps.svg" in page
    assert "figures/effect_sizes.svg" in page
    assert "The power spectrum alone determines spectral exponent." in page


def test_matching_spectra_removes_a_spectral_change_in_measures_of_samples():
    measures = ["cn", "lz", "permutation_entropy", "spectral_entropy"]
    table = dc.table(analyze(cohort(lambda seed: decaying(0.9, seed)), measures), "controls")
    table = table[table.control == "spectrum"].set_index("measure")
    assert table.verdict.tolist() == ["unresolved", "removed", "removed", "untestable"]
    assert table.share[["lz", "permutation_entropy"]].abs().max() < 0.1


def test_and_spares_a_change_of_shape():
    def with_the_same_spectrum(seed):
        """Rare kicks, in place of steady noise."""
        rng = np.random.default_rng(seed)
        kicks = rng.standard_normal((4, 3000)) * np.where(rng.random((4, 3000)) < 0.2, 1, 0.05)
        return signal.lfilter([1], [1, -0.5], kicks)

    results = analyze(
        cohort(with_the_same_spectrum), ["permutation_entropy"], controls=["spectrum"]
    )
    assert results.control_verdict.item() == "survives"
    assert results.control_share.item() == pytest.approx(1, abs=0.15)


def test_a_lone_subjects_bouts_get_that_control_too():
    poles = np.tile([0.5, 0.9], 6)
    data = np.hstack([decaying(pole, seed, (2, 1000)) for seed, pole in enumerate(poles)])
    results = analyze(data, ["lz"], labels=["W", "N3"] * 6, epoch_length=10, controls=["spectrum"])
    assert (results.test.item(), results.control_verdict.item()) == ("bouts", "removed")


@pytest.mark.parametrize("filtered", ["by the run", "and said", "in silence", "in an EDF file"])
def test_the_exponent_stays_inside_the_filters(filtered, tmp_path):
    spectrum = np.fft.rfft(np.random.default_rng(0).standard_normal((2, 25_000)))
    data = np.fft.irfft(spectrum / np.maximum(np.fft.rfftfreq(25_000, 1 / 250), 0.1) ** 0.75)
    raw = mne.io.RawArray(data, mne.create_info(["C3", "C4"], 250, "eeg"), verbose="error")
    low = None if filtered == "in silence" else 4
    narrow = raw.copy().filter(low, 25, verbose="error")
    rows = zip(narrow.get_data(), raw.ch_names, strict=True)
    signals = [EdfSignal(row, 250, label=name, prefiltering="HP:4Hz LP:25Hz") for row, name in rows]
    Edf(signals).write(tmp_path / "a.edf")
    source, preprocess = {
        "by the run": (raw, {"highpass": 4, "lowpass": 25}),
        "and said": (narrow, {}),
        "in silence": (narrow.get_data(), {}),
        "in an EDF file": (tmp_path / "a.edf", {}),
    }[filtered]
    results = analyze(source, ["spectral_exponent"], sfreq=250, preprocess=preprocess)
    assert results.value.item() == pytest.approx(1.5, abs=0.15)
    assert json.loads(results.attrs["choices"])["passband"][1] < 26


def test_pairs_need_no_more_volumes_than_regions():
    data = {
        (f"s{who}", state): decaying(pole, 10 * who + at, (100, 80))
        for who in range(6)
        for at, (state, pole) in enumerate([("awake", 0.7), ("deep", 0.2)])
    }
    resampling = {"bootstrap": 8, "surrogates": 0}
    results = analyze(data, ["synergy"], sfreq=None, tr=2, significance=resampling)
    assert results.synergy_by_pair.shape == (6, 2, 100, 100)
    assert results.p_adjusted.item() < 0.05
    assert results.difference.item() == pytest.approx(np.log(0.96 / 0.51), rel=0.3)
    assert results.control_verdict.sel(control="spectrum").item() == "removed"


def answer(results):
    run = Run(results)
    return answer_for(run, run.contrasts[0])


def test_an_average_reference_costs_pairs_no_channel_test_or_control():
    data = {key: x - x.mean(axis=0) for key, x in cohort(lambda s: decaying(0.9, s), 6).items()}
    results = analyze(data, ["synergy"], significance={"bootstrap": 8, "surrogates": 0})
    assert results.sizes["channel"] == 4
    assert results.p_adjusted.item() < 0.05
    matched = results.sel(control="spectrum").squeeze()
    assert matched.control_verdict == "removed"
    assert abs(matched.control_share) < 0.1
    assert "For synergy, spectra were matched by filtering" in " ".join(methods_text(Run(results)))


def test_the_decomposition_leaves_out_copies():
    data = decaying(0.5, 0, (3, 1000))
    copied = np.vstack([data, -2 * data[:1]])
    results = analyze(copied, ["synergy"])
    assert results.left_out_channel.values.tolist() == ["ch4"]
    assert results.value.item() == pytest.approx(analyze(data, ["synergy"]).value.item())
    assert analyze(copied, ["lz"]).sizes["channel"] == 4


def test_groups_may_overlap_where_no_measure_needs_full_rank():
    groups = {"front": NAMES[:2], "back": NAMES[2:], "all": NAMES}
    results = analyze(decaying(0.5, 0), ["lz"], channel_names=NAMES, channels={"groups": groups})
    assert results.channel.values.tolist() == list(groups)


def test_short_epochs_leave_no_gaps_in_the_spectrum_that_is_matched():
    epochs = Series.join(list(decaying(0, 0, (400, 2, 20))))
    cleaning = SimpleNamespace(windows=lambda recording, span: [epochs])
    found = measure_power(SimpleNamespace(kind="eeg"), (None,), cleaning, np.arange(100) / 100)
    assert_allclose(found.log_power, 0, atol=0.3)  # White noise of unit variance.


def test_a_users_measure_can_take_one_channel():
    @dc.measure(needs={"samples"}, least_channels=1)
    def kurtosis(window):
        return (window.samples**4).mean()

    results = analyze(decaying(0, 0, (1, 5000)), [kurtosis])
    assert results.value.item() == pytest.approx(3, abs=0.2)
    with pytest.raises(DyncomplexError, match="least_channels must be a whole number"):
        dc.measure(kurtosis.function, least_channels=0)


def test_the_report_on_the_exponent_and_the_bands():
    data = np.hstack([decaying(pole, 0, (1, 1000)) for pole in np.linspace(0.1, 0.9, 5)])
    measures, filters = ["spectral_exponent", "entropy_rate", "band_power"], {"highpass": 2}
    run = Run(analyze(data, measures, preprocess=filters))
    assert "entropy rate at \N{MINUS SIGN}1.0" in exponent_sentence(run)
    assert "spectral exponent at" not in exponent_sentence(run)
    assert "(delta 2 to 4 Hz, theta 4 to 8 Hz," in methods_text(run)[1]
    assert "at least 5 windows" in exponent_sentence(Run(analyze(data[:, :4000], measures)))


def test_many_findings_that_fare_alike_are_told_together():
    measures = ["lz", "permutation_entropy", "synergy", "band_power"]
    measures += [
        dc.measure(
            lambda window, at=at: np.diff(window.samples[at]).var(), name=name, needs="samples"
        )
        for at, name in enumerate(["first", "second", "third"])
    ]
    found = answer(
        analyze(cohort(lambda seed: decaying(0.9, seed)), measures, controls=["spectrum"])
    )
    assert "relative power (theta, alpha, sigma, beta and gamma bands)" in found.sentences[0]
    told = " ".join(each.label for each in found.controlled).lower()
    for words in ("first", "second", "third", "lempel-ziv", "permutation entropy", "synergy"):
        assert told.count(words) == 1
    assert len(found.controlled) < 5
    assert [x.label for x in found.controlled if x.direction.startswith("lower")] == ["Synergy"]


def test_the_answer_says_when_a_change_of_spectrum_is_an_artefact():
    def with_muscle(seed):
        data = decaying(0.9, seed, (2, 8000))
        for start in (1300, 5300):
            data[:, start : start + 200] += 15 * decaying(-0.5, seed + start, (2, 200))
        return data

    data = {(f"s{who}", "W"): with_muscle(who) for who in range(7)}
    data |= {(f"s{who}", "N3"): decaying(0.9, 50 + who, (2, 8000)) for who in range(7)}
    (told,) = answer(analyze(data, ["spectral_exponent"])).controlled
    assert told.conclusion.headline == "Mostly absent without the windows that hold artefacts"


def test_the_entropy_rates_truth_is_that_of_its_own_order():
    """Each sample echoes the one 20 before, which the last 16 do not reach."""
    coefs = np.zeros((20, 1, 1))
    coefs[-1] = 0.8
    truth = dc.simulate.true_values(dc.VAR(coefs, np.eye(1)), "entropy_rate", sfreq=100)
    assert truth["entropy_rate"] == pytest.approx(np.log(2 * np.pi * np.e) / 2)


def test_validation_at_the_runs_size_follows_its_filters():
    results = analyze(
        decaying(0.5, 0, (2, 4000)),
        ["band_power", "permutation_entropy"],
        preprocess={"highpass": 5},
        validate={"enabled": True, "runs": 3},
    )
    assert "band_power_delta" not in results.measure
    assert_allclose(results.trust_estimate, results.trust_truth, atol=0.03)

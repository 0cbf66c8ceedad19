"""Findings are split by frequency, and those in doubtful bands raise a concern."""

import numpy as np
import pytest
from scipy import signal

import dyncomplex as dc
from dyncomplex.measures.causality import bipartition, density, irreversibility
from dyncomplex.measures.options import Options
from dyncomplex.measures.window import ProcessWindow
from dyncomplex.results.concerns.of_quality import doubtful_frequencies
from helpers import NO_RESAMPLING, UNFILTERED

MUSCLE, FAINT = (
    "Findings that lie mostly above 30 Hz",
    "Findings that lie where there is almost no power",
)


def test_the_spectra_of_a_delayed_copy_in_noise_have_their_closed_forms():
    """The second channel is the first, an AR(1), one sample later and in white noise."""
    angles, model = np.linspace(0.1, 3, 7), dc.VAR([[0.5, 0], [1, 0]], np.eye(2))
    ratio = 1 / np.abs(1 - 0.5 * np.exp(-1j * angles)) ** 2
    expected = {
        density._cd: np.log1p(ratio) / 2,
        bipartition._bcd: np.log1p(ratio) / 2,
        irreversibility._irreversibility: 2 * ratio * np.sin(angles) ** 2,
    }
    window = ProcessWindow(model, Options(tuple(expected), ("a", "b")))
    for measure, spectrum in expected.items():
        assert measure.spectrum(window, angles) == pytest.approx(spectrum)


def coupled_in(band, pole=0.0):
    """In W, a rhythm reaches the second channel a sample later. ``pole`` slows every channel."""
    rng, recordings = np.random.default_rng(0), {}
    rhythm = signal.butter(2, band, "bandpass", fs=100)
    for subject, state in np.ndindex(6, 2):
        data, source = rng.standard_normal((2, 4000)), rng.standard_normal(4001)
        source = 3 * signal.lfilter(*rhythm, source)
        data += [source[1:], source[:-1] if state else source[1:]]
        recordings[subject, ("N3", "W")[state]] = signal.lfilter([1], np.poly([pole, pole]), data)
    settings = {"preprocess": UNFILTERED, "significance": NO_RESAMPLING, "controls": ["mixing"]}
    return dc.analyze(recordings, sfreq=100, measures=["cn", "irreversibility"], **settings)


@pytest.mark.parametrize(
    ("band", "pole", "concerns"),
    [((10, 15), 0, set()), ((35, 40), 0, {MUSCLE}), ((35, 40), 0.8, {MUSCLE, FAINT})],
)
@pytest.mark.statistical
def test_a_finding_lies_in_the_band_where_it_was_planted(band, pole, concerns):
    results = coupled_in(band, pole)
    excess = results.finding_excess_by_frequency.isel(question=0)
    assert excess.sel(measure="cn").isnull().all()
    excess = excess.sel(measure="irreversibility")
    whole = results.control_difference.sel(measure="irreversibility").item()
    assert excess.sum().item() == pytest.approx(whole, rel=0.05)
    assert excess.sel(frequency_bin=slice(band[0] - 2, band[1] + 2)).sum() / whole > 0.8
    assert {MUSCLE, FAINT} & set(results.concern_title.values) == concerns

    (panel,) = dc.report.plot_frequencies(results).axes
    assert [bar.get_height() for bar in panel.containers[0]] == excess.values.tolist()


def test_unknown_power_is_not_taken_for_no_power():
    results = coupled_in((10, 15))
    results["pooled_power"] *= np.nan
    assert not list(doubtful_frequencies(results, {"significance": {"alpha": 0.05}}))


def test_every_kind_of_question_is_split_and_a_selection_splits_it_again(clinic_run):
    _, results = clinic_run
    fewer = dc.select(results, subjects=results.subject.values[:8], measures=["cd"])
    for own in (results.sel(measure="cd"), fewer.sel(measure="cd")):
        pooled = own.finding_estimate * own.finding_share.sel(control="pooled")
        is_changed = ~own.finding_kind.isin(["group", "interaction"])
        total = own.finding_by_frequency.sum("frequency_bin")
        assert total[is_changed].values == pytest.approx(pooled[is_changed].values, rel=0.02)
    assert not fewer.finding_by_frequency.equals(results.finding_by_frequency.sel(measure=["cd"]))

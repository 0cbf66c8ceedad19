"""Recordings that are compared get the same passband, rate filter and reference."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from dyncomplex.report.methods import methods_text
from dyncomplex.report.results_view import Run
from signals import analyze, as_raw, choices, concern, left_out, notes, power_law, rounded

NAMES = "F3 F4 C3 C4 P3 P4 O1 O2 Fp1 Fp2 F7 F8 T7 T8 P7 P8 Fz Cz Pz".split()  # noqa: SIM905


def paired(first, second, n_subjects=3, n_channels=3, seconds=30, sfreq=250):
    """Both states hold the same samples, stored in two ways."""
    samples = [power_law(n_channels, seconds, sfreq, seed) for seed in range(n_subjects)]
    ways = {"A": first, "B": second}
    return {(f"s{at}", state): ways[state](x) for at, x in enumerate(samples) for state in ways}


def filtered(low, high):
    return lambda data: as_raw(data).filter(low, high, verbose="error")


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ((None, None), (2, None)),
        ((0.3, 70), (1, 70)),
        ((None, 70), (None, 30)),
        ((1, 40), (None, None)),
    ],
)
def test_files_with_different_filters_are_brought_to_one_passband(first, second):
    cohort = paired(filtered(*first), filtered(*second))
    results = analyze(cohort, measures=["lz", "entropy_rate", "spectral_entropy"])
    assert_allclose(results.difference, 0, atol=0.005)
    assert "differ in A against B" in notes(results)
    assert concern(results, "one passband") and not concern(results, "filters differ")


@pytest.mark.parametrize(
    ("band", "preprocess"), [((2, None), {"highpass": False}), ((None, 30), {"resample": False})]
)
def test_filters_that_the_recipe_keeps_apart_are_a_serious_concern(band, preprocess):
    cohort = paired(as_raw, filtered(*band))
    severity, text, remedy = concern(analyze(cohort, preprocess=preprocess), "filters differ")
    assert severity == "serious" and "A against B" in text
    key, value = remedy.split("`preprocess.")[1].removesuffix("`.").split(" = ")
    mended = analyze(cohort, measures=["lz"], preprocess={key: float(value)})
    assert not concern(mended, "filters differ")
    assert abs(mended.difference.item()) < 0.005


def test_matching_the_filters_never_removes_a_band_that_the_recipe_names():
    measures = {"include": ["cd"], "bands": {"delta": [1, 4]}}
    results = analyze(paired(as_raw, filtered(4, None), 1), measures=measures)
    assert choices(results)["highpass"] == 0.5
    assert concern(results, "High-pass filters differ")[0] == "serious"


def test_a_low_pass_that_no_header_names_is_seen_in_the_spectrum():
    cohort = paired(as_raw, lambda x: as_raw(1e6 * filtered(None, 30)(x).get_data()))
    assert concern(analyze(cohort), "Low-pass filters differ")[0] == "serious"


def test_filters_that_go_with_a_group_are_matched_too(tmp_path):
    cohort = {
        (f"s{at}", "rest"): filtered(1 if at < 3 else None, None)(power_law(2, 20, seed=at))
        for at in range(6)
    }
    design = tmp_path / "design.csv"
    design.write_text("subject,site\n" + "".join(f"s{at},{'xy'[at // 3]}\n" for at in range(6)))
    results = analyze(cohort, design={"table": str(design)}, compare={"by": "site"})
    assert "differ in site x against site y" in notes(results)
    assert choices(results)["highpass"] == 1.4


def test_filters_that_differ_only_between_subjects_cost_no_band():
    cohort = paired(as_raw, as_raw)
    for state in "AB":
        cohort["s0", state].filter(2, None, verbose="error")
    results = analyze(cohort)
    assert choices(results)["highpass"] == 0.5
    assert concern(results, "filters differ")[0] == "note"


@pytest.mark.parametrize("rates", [(500, 250), (256, 250), (200, 1000)])
def test_one_signal_at_two_rates_has_the_same_values(rates):
    def at(rate):
        return lambda data: as_raw(signal.resample(data, 30 * rate, axis=1), sfreq=rate)

    cohort = paired(*map(at, rates), sfreq=1000)
    results = analyze(cohort, measures=["permutation_entropy", "entropy_rate"])
    assert choices(results)["sfreq"] == min(rates)
    assert_allclose(results.difference, 0, atol=5e-4)
    assert "same steep anti-alias filter" in notes(results)
    assert "same steep anti-alias filter" in methods_text(Run(results))[0]
    if max(rates) > 1.15 * min(rates):
        assert "sampling rate differs in A against B" in concern(results, "one passband")[1]


def marked(data):
    raw = as_raw(data, NAMES)
    raw.info["bads"] = ["T7"]
    return raw


def with_dead_electrode(data):
    return as_raw(data * (np.array(NAMES) != "T7")[:, None], NAMES)


@pytest.mark.parametrize("reference", ["average", "laplacian"])
@pytest.mark.parametrize(
    "change", [marked, with_dead_electrode, lambda x: as_raw(x[:9], NAMES[:9])]
)
def test_a_reference_is_taken_over_the_electrodes_that_all_have(reference, change):
    cohort = paired(lambda data: as_raw(data, NAMES), change, 2, 19, 10)
    results = analyze(cohort, channels={"reference": reference, "include": NAMES[:4]})
    assert results.difference.item() == pytest.approx(0, abs=1e-6)
    assert "electrodes that every recording has" in notes(results)


def test_the_shared_average_is_the_literal_one():
    cohort = paired(lambda data: as_raw(data, NAMES), marked, 1, 19, 10)
    data = np.delete(cohort["s0", "A"].get_data(), NAMES.index("T7"), axis=0)
    expected = analyze((data - data.mean(axis=0))[:4]).value.item()
    results = analyze(cohort, channels={"reference": "average", "include": NAMES[:4]})
    assert_allclose(results.value, expected)
    everything = analyze(cohort, channels={"reference": "average"})
    assert left_out(everything)["T7"].startswith("marked bad")


def test_a_lost_recording_takes_no_electrode_from_the_reference():
    cohort = paired(lambda data: as_raw(data, NAMES), lambda x: as_raw(x[::-1], NAMES), 1, 19, 10)
    short = {("s1", "A"): as_raw(power_law(12, 3, seed=9), NAMES[:12])}
    channels = {"reference": "average", "include": NAMES[:4]}
    results = analyze(cohort | short, channels=channels)
    assert_allclose(results.cn, analyze(cohort, channels=channels).cn)


def test_a_reference_that_cannot_be_shared_is_a_serious_concern():
    def second(data):
        return as_raw(np.vstack([data[:3], data[11:]]), NAMES[:3] + NAMES[11:])

    cohort = paired(lambda data: as_raw(data[:11], NAMES[:11]), second, 2, 19, 10)
    results = analyze(cohort, channels={"reference": "average"})
    assert concern(results, "reference differs")[0] == "serious"


@pytest.mark.parametrize(
    "export", [np.copy, lambda x: -1e3 * x[::-1] + 7, lambda x: rounded(x, 0.1), np.float32]
)
def test_copies_are_named_however_they_were_exported(export):
    cohort = {(f"s{at}", "A"): power_law(3, 10, seed=at) for at in range(4)}
    assert not concern(analyze(cohort, sfreq=250), "copies")
    cohort["s4", "A"] = export(cohort["s1", "A"])
    severity, text, _ = concern(analyze(cohort, sfreq=250), "copies")
    assert severity == "serious" and "s1 A = s4 A" in text


def test_a_shared_stimulus_artefact_makes_no_copies():
    cohort = {(f"s{at}", "A"): power_law(20, 8, seed=at).reshape(20, 4, -1) for at in range(3)}
    for epochs in cohort.values():
        epochs[:, :, 250:252] += 300
    settings = {"sfreq": 250, "orientation": "trials x channels x times"}
    assert not concern(analyze(cohort, **settings), "copies")
    cohort["s3", "A"] = rounded(cohort["s1", "A"], 0.1)
    assert "1 of 4 recordings" in concern(analyze(cohort, **settings), "copies")[1]


def test_strong_mains_in_the_same_phase_makes_no_copies():
    hum = 1000 * np.sin(2 * np.pi * 50 / 250 * np.arange(2500))
    cohort = {(f"s{at}", "A"): power_law(8, 10, seed=at) + hum for at in range(4)}
    assert not concern(analyze(cohort, sfreq=250), "copies")


@pytest.mark.parametrize(("order", "cutoff", "sfreq"), [(2, 30, 250), (2, 20, 128), (2, 40, 1000)])
def test_the_exponent_is_fitted_below_the_slope_of_a_gentle_low_pass(order, cutoff, sfreq):
    sos = signal.butter(order, cutoff, fs=sfreq, output="sos")
    data = signal.sosfiltfilt(sos, power_law(3, 60, sfreq, exponent=1.5))
    results = analyze(rounded(data, 0.1), sfreq=sfreq, measures=["spectral_exponent"])
    assert results.value.item() == pytest.approx(1.5, abs=0.15)
    assert "slope of a low-pass filter" in notes(results)


@pytest.mark.parametrize("exponent", [1, 2.5, 4])
def test_a_steep_brain_spectrum_is_no_filter(exponent):
    results = analyze(power_law(3, 60, exponent=exponent), measures=["spectral_exponent"])
    assert choices(results)["passband"] == [0.5, 125]


@pytest.mark.parametrize(
    ("sfreq", "rate", "length"),
    [(100, 90, 30), (256, 100, 30), (100, 99, 2.5), (199.99, False, 30)],
)
@pytest.mark.parametrize("offset", [0.01, 0.37])
def test_a_bout_of_one_window_keeps_it_at_any_rate(sfreq, rate, length, offset):
    edges = offset + length * np.arange(6)
    intervals = [[edges[at], edges[at + 1], "AB"[at % 2]] for at in range(5)]
    data = power_law(2, edges[-1], sfreq)
    settings = {"windows": {"length": length}, "preprocess": {"resample": rate}}
    results = analyze(data, sfreq=sfreq, intervals=intervals, **settings)
    assert "".join(results.window_state.values) == "ABABA"


def test_a_window_of_fmri_takes_no_volume_from_the_next_state():
    """Each state has 83 volumes, one too few for a third window of 28."""
    data = np.random.default_rng(0).standard_normal((3, 166))
    intervals = [[0, 83 * 2.17, "A"], [83 * 2.17, 166 * 2.17, "B"]]
    settings = {"sfreq": None, "tr": 2.17, "orientation": "channels x times"}
    results = analyze(data, intervals=intervals, windows={"length": 60}, **settings)
    assert_allclose(results.onset_s / 2.17, [0, 28, 83, 111])

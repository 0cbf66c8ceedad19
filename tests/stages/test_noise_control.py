"""The noise control, on cohorts with known coupling, and every control in every design."""

import numpy as np
import pytest

import dyncomplex as dc
from dyncomplex.inference.design import Design, key_of
from dyncomplex.inference.questions.groups import GroupByState, GroupDifference
from dyncomplex.inference.questions.question import Settings
from dyncomplex.inference.questions.transition import Transition
from dyncomplex.inference.questions.trend import Trend
from dyncomplex.inference.values import Layer, Row, TimeCourse
from dyncomplex.results.dataset import build_dataset
from dyncomplex.stages.controls import noise, spectrum
from dyncomplex.stages.pipeline import carry_out
from dyncomplex.validation import cohorts
from dyncomplex.validation.cohorts import CHANGES, GROUPS, Case, Change, Head
from helpers import NO_RESAMPLING

SETTINGS = {
    "sfreq": 100,
    "measures": ["irreversibility"],
    "windows": {"pool": True, "time_course": False},
    "var": {"max_order": 8},
    "significance": NO_RESAMPLING,
    "jobs": 1,
}


def contrast(change, n_sensors=6, mix=lambda data, level, rng: data, **settings):
    rng, recordings = np.random.default_rng(0), {}
    for subject in range(8):
        head = Head(n_sensors, rng)
        for level, state in enumerate(["usual", "changed"]):
            recordings[f"s{subject}", state] = mix(head.record(change, level, 60), level, rng)
    results = dc.analyze(recordings, channel_names=head.scalp.channels, **SETTINGS | settings)
    return results, dc.table(results, "findings").squeeze()


def assert_is_noise(finding):
    assert (finding.mixing_verdict, finding.conclusion) == ("survives", "noise")
    assert abs(finding.noise_share) < 0.25


@pytest.mark.parametrize("change", ["gain", "sensor noise", "muscle"])
@pytest.mark.statistical
def test_unchanged_coupling_in_more_noise_passes_the_other_controls_and_not_this(change):
    assert_is_noise(contrast(CHANGES[change])[1])


@pytest.mark.parametrize(
    ("n_sensors", "channels"),
    [
        (6, {"reference": "average"}),
        (12, {"reference": "laplacian"}),
        (7, {"reference": "T7"}),
        (10, {"reference": "average", "include": ["F3", "F4", "C3", "C4", "O1", "O2"]}),
        (10, {"subset_size": 7, "subsets": 2}),
        (9, {"components": 7}),
    ],
    ids=str,
)
@pytest.mark.statistical
def test_the_noise_follows_what_is_done_to_the_channels(n_sensors, channels):
    """Both states hold the same samples, so that little but the added noise tells them apart."""
    rng, recordings = np.random.default_rng(0), {}
    for subject in range(8):
        head = Head(n_sensors, rng)
        clean = recordings[f"s{subject}", "clean"] = head.record(Change(), 0, 60)
        noisy = clean + 10e-6 * head.shares * rng.standard_normal(clean.shape)
        recordings[f"s{subject}", "noisy"] = noisy
    names = head.scalp.channels
    results = dc.analyze(recordings, channel_names=names, channels=channels, **SETTINGS)
    assert_is_noise(dc.table(results, "findings").squeeze())


def test_data_that_arrive_average_referenced_are_treated_as_if_the_run_had_done_it():
    _, arrived = contrast(CHANGES["gain"], mix=lambda data, *_: data - data.mean(axis=0))
    _, done = contrast(CHANGES["gain"], channels={"reference": "average"})
    assert arrived.noise_share == pytest.approx(done.noise_share, abs=1e-3)


@pytest.mark.statistical
def test_noise_on_the_file_s_own_reference_is_matched_too():
    def noisy_reference(data, level, rng):
        return data + level * 20e-6 * rng.standard_normal(data.shape[1])

    _, finding = contrast(Change(), mix=noisy_reference)
    assert (finding.mixing_verdict, finding.noise_verdict) == ("survives", "removed")


@pytest.mark.parametrize("change", ["doubled coupling", "doubled coupling in the quieter state"])
@pytest.mark.statistical
def test_changed_coupling_survives(change):
    assert contrast(CHANGES[change])[1].conclusion == "coupling"


def test_its_share_is_of_the_excess_whether_or_not_the_mixing_control_is_on():
    (both, _), (alone, _) = (
        contrast(CHANGES["gain"], controls=names) for names in (["mixing", "noise"], ["noise"])
    )
    excess = both.control_difference.sel(control="mixing").item()
    for results in (both, alone):
        assert results.control_whole.sel(control="noise").item() == pytest.approx(excess)


def test_noise_that_cannot_be_matched_is_no_test(monkeypatch):
    monkeypatch.setattr(noise, "_MOST_MISMATCH", 0)
    results, finding = contrast(CHANGES["doubled coupling"])
    assert (finding.noise_verdict, finding.conclusion) == ("untestable", "unsettled")
    assert "equally noisy" in results.control_reason.sel(control="noise").item()


@pytest.mark.parametrize("extra", ["s0_2_W", "s9_1_W"], ids=["session", "subject"])
def test_a_recording_without_a_partner_leaves_the_noise_of_the_pairs_alone(tmp_path, extra):
    rng, results = np.random.default_rng(0), []
    for subject in range(4):
        head = Head(4, rng)
        for level, state in enumerate(["W", "N3"]):
            np.save(tmp_path / f"s{subject}_1_{state}.npy", head.record(CHANGES["gain"], level, 30))
    for _ in range(2):
        results.append(dc.analyze(tmp_path / "{subject}_{session}_{state}.npy", **SETTINGS))
        np.save(tmp_path / f"{extra}.npy", head.record(CHANGES["sensor noise"], 1, 30))
    without, with_it = (run.control_difference.sel(control="noise").item() for run in results)
    assert with_it == pytest.approx(without)


def wake_and_sleep(folder, lag, **settings):
    """The first channel drives the others in W, and the second W is slower than the first."""
    rng = np.random.default_rng(0)
    for subject in range(3):
        data = rng.standard_normal((4, 6000))
        data[1:] += np.repeat([0.8, 0.1, 0.8], 2000) * np.roll(data[0], lag)
        data[:, 4000:] += 0.9 * data[:, 3999:-1]
        np.save(folder / f"s{subject}.npy", data)
    intervals = [[0, 20, "W"], [20, 40, "N2"], [40, 60, "W"]]
    usual = {"sfreq": 100, "windows": {"length": 1}, "significance": NO_RESAMPLING}
    results = dc.analyze(folder / "{subject}.npy", intervals=intervals, **usual | settings)
    return dc.table(results, "findings")


BOTH_WAYS = [["W", "N2"], ["N2", "W"]]


def test_a_transition_s_control_does_not_take_in_the_opposite_transition(tmp_path):
    settings = {"measures": ["lz"], "controls": ["spectrum"], "windows": {"length": 4}}
    alone, both = (
        wake_and_sleep(tmp_path, 1, compare={"contrasts": [], "transitions": asked}, **settings)
        for asked in (BOTH_WAYS[:1], BOTH_WAYS)
    )
    assert both.spectrum_share[0] == pytest.approx(alone.spectrum_share[0])


def test_transitions_too_short_for_the_order_leave_the_contrast_its_controls(tmp_path):
    compare = {"transitions": BOTH_WAYS, "transition_seconds": 2}
    settings = {"measures": ["cd", "cn"], "controls": ["pooled"], "var": {"order": "aic"}}
    findings = wake_and_sleep(tmp_path, 16, compare=compare, **settings).query("measure == 'cd'")
    assert (findings.pooled_verdict == "untestable").tolist() == [False, True, True]


@pytest.mark.parametrize("control", ["spectrum", "noise"])
def test_a_pool_whose_partner_is_too_short_is_not_said_to_have_failed(monkeypatch, control):
    def without_n3(plan, choice):
        return {pool: x.log_power for pool, x in choice.excerpts.items() if pool.key[1] != "N3"}

    for module in (noise, spectrum):
        monkeypatch.setattr(module, "modelled_spectra", without_n3)
    rng, states = np.random.default_rng(0), ["W", "N2", "N3"]
    recordings = {
        (s, state): Head(4, rng).record(Change(), 0, 20) for s in "ab" for state in states
    }
    results = dc.analyze(recordings, compare={"contrasts": [["W", "N2"], ["W", "N3"]]}, **SETTINGS)
    assert "too short" in results.control_reason.sel(control=control).values.ravel()[1]


@pytest.mark.parametrize(
    "design", [GROUPS, "trend on a dose", "trend on a regressor", "transition"]
)
@pytest.mark.parametrize(
    ("change", "verdicts"),
    [("gain", {"removed", "unresolved"}), ("doubled coupling", {"survives"})],
)
@pytest.mark.statistical
def test_every_design_tells_noise_from_coupling(monkeypatch, design, change, verdicts):
    monkeypatch.setattr(cohorts, "MEASURES", ["irreversibility"])
    analysis = carry_out(Case(design, change).plan(16 if design == GROUPS else 8, seed=0))
    findings = dc.table(build_dataset(analysis), "findings")
    findings = findings.query("kind != 'contrast' and not (kind == 'group' and state_a == 'b')")
    assert len(findings) == (2 if design == GROUPS else 1)
    assert (findings[["spectrum_share", "mixing_share"]] > 0.8).all(axis=None)
    assert set(findings.noise_verdict) <= verdicts


def test_every_question_of_a_study_gets_a_verdict_or_a_reason(clinic_run):
    """In the clinic, one channel drives another only while awake, and groups differ at lag zero."""
    findings = dc.table(clinic_run[1], "findings")
    changed = findings.query("measure == 'cd' and kind not in ('group', 'interaction')")
    assert changed.spectrum_verdict.tolist() == changed.mixing_verdict.tolist() == ["survives"] * 4
    # Channels that share nothing at all cannot be told from channels that noise has drowned.
    assert changed.conclusion.tolist() == ["noise"] * 4
    assert changed.pooled_share.tolist() == pytest.approx([1] * 4, abs=0.1)
    zero_lag = findings.query("measure == 'integration'")
    assert set(zero_lag.mixing_verdict) == set(zero_lag.noise_verdict) == {"untestable"}
    assert set(zero_lag.query("p_adjusted <= 0.05").spectrum_verdict) == {"survives"}


ROWS = [Row(subject, state) for subject in "pqrs" for state in ("W", "N2", "N3")][:-1]
DESIGN = Design(
    {
        "group": {key_of(row): "AB"[row.subject in "rs"] for row in ROWS},
        "dose": {key_of(row): {"W": 0.0, "N2": 1.0, "N3": None}[row.state] for row in ROWS},
    }
)


@pytest.mark.parametrize(
    ("question", "rounds"),
    [
        (GroupDifference(("N2", ""), "group", ("A", "B")), [[["pN2 qN2", "rN2 sN2"]]]),
        (Trend(variable="dose"), [[[f"{s}W", f"{s}N2"] for s in "pqrs"]]),
        (
            GroupByState(("W", "N3"), "group", ("A", "B")),
            [[[f"{s}N3", f"{s}W"] for s in "pqr"], [["pW pN3 qW qN3", "rW rN3"]]],
        ),
    ],
)
def test_the_sets_that_are_matched(question, rounds):
    def named(side):
        return " ".join(ROWS[at].subject + ROWS[at].state for at in side)

    matched = question.matched_rows(ROWS, DESIGN, "auto")
    assert [[list(map(named, sides)) for sides in sets] for sets in matched] == rounds


@pytest.mark.parametrize(
    ("regressor", "bins"),
    [
        ([5, 1, 4, 2, 6, 3], [([1, 3, 5], 2), ([0, 2, 4], 5)]),
        ([1] * 11 + [0], [([11], 0), ([*range(11)], 1)]),
        ([1, np.nan, 3], [([0, 2], 2)]),
        ([np.nan] * 3, []),
    ],
)
def test_windows_are_binned_by_the_regressor_and_ties_stay_together(regressor, bins):
    trend, none = Trend(variable="x"), np.zeros((len(regressor), 1))
    course = TimeCourse(none[:, 0], none, none, none, none, {trend.key: np.array(regressor, float)})
    assert [(at.tolist(), mean) for at, mean in trend.windows_to_pool(course, 3)] == bins


def test_a_transition_s_pools_get_the_sign_flip_test_of_after_less_before():
    rows = [Row(str(subject), state) for subject in range(6) for state in ("W", "N2")]
    values = np.array([[subject, subject + 2 + subject % 2] for subject in range(6)])
    layer = Layer.of(rows, values.reshape(-1, 1))
    result = Transition(("W", "N2")).test(layer, Design(), Settings()).result
    assert (result.difference.item(), result.p.item()) == (2.5, 2 / 2**6)

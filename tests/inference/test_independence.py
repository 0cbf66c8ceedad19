"""No result depends on the names or order of files, or on what all subjects share by chance."""

import numpy as np
import pytest

import dyncomplex as dc
from helpers import NO_RESAMPLING, UNFILTERED

PLAIN = {"sfreq": 100, "measures": ["cn"], "preprocess": UNFILTERED, "significance": NO_RESAMPLING}


def correlated(r, n_samples, rng):
    return np.linalg.cholesky([[1, r], [r, 1]]) @ rng.standard_normal((2, n_samples))


def test_the_reference_state_depends_only_on_the_set_of_states():
    rng, doses = np.random.default_rng(0), ["dose10", "dose2", "dose0", "dose5"]
    data = {("a", "dose5"): correlated(0, 1000, rng)}
    data |= {(who, dose): correlated(0, 1000, rng) for who in "bc" for dose in doses}
    results = dc.analyze(data, **PLAIN)
    assert results.state_a.values.tolist() == ["dose0"] * 3
    assert results.state_b.values.tolist() == ["dose2", "dose5", "dose10"]


def test_the_order_of_a_subject_s_files_does_not_set_the_interval(tmp_path):
    rng = np.random.default_rng(0)
    runs, widths = [correlated(r, 2000, rng) for r in [0.3] * 4 + [0.6] * 4], []
    for order in ([0, 1, 2, 3, 4, 5, 6, 7], [0, 4, 1, 5, 2, 6, 3, 7]):
        for name, index in enumerate(order):
            np.save(tmp_path / f"s1_{name}.npy", runs[index])
        settings = PLAIN | {"significance": {"bootstrap": 40, "surrogates": 0}}
        results = dc.analyze(tmp_path / "{subject}_{run}.npy", **settings)
        widths.append((results.ci_high - results.ci_low).item())
    assert widths[0] == pytest.approx(widths[1], rel=0.02)


def test_a_lone_subject_s_bouts_are_exchanged_within_their_night(tmp_path):
    rng = np.random.default_rng(0)
    nights = {"a": (0.2, ["W", "N2"] * 8 + ["N3"]), "b": (0.7, ["N3", "N2"] * 8 + ["W"])}
    for night, (r, stages) in nights.items():
        np.save(tmp_path / f"s1_{night}.npy", correlated(r, 3000 * len(stages), rng))
        (tmp_path / f"s1_{night}.txt").write_text("\n".join(stages))
    results = dc.analyze(
        tmp_path / "{subject}_{night}.npy",
        labels=str(tmp_path / "{subject}_{night}.txt"),
        compare={"contrasts": [["W", "N3"]]},
        **PLAIN,
    )
    assert results.test.item() == "bouts"
    # The nights differ by 0.16.
    assert abs(results.difference.item()) < 0.02 and results.p.item() > 0.05


def test_sampling_subsets_makes_no_difference_between_relabelled_channels():
    coefs = 0.3 * np.eye(8)
    coefs[1:4, 0] = 0.8
    data = dc.simulate.sample(dc.VAR(coefs, np.eye(8)), 1000, seed=0)
    cohort = {(f"s{n}", "ab"[at]): np.roll(data, 4 * at, 0) for n in range(12) for at in (0, 1)}
    sampled = {"include": ["cn", "bcd"], "method": "sampled", "permutations": 4}
    results = dc.analyze(cohort, **PLAIN | {"measures": sampled}, controls={"include": []})
    assert not results.measure_exact.any()
    errors = results.value.diff("state")
    assert ((errors > 0).any("subject") & (errors < 0).any("subject")).all()
    assert (results.p_adjusted > 0.05).all()


def test_subjects_with_one_state_invent_no_omnibus_effect():
    def recording(seed, r, decay):
        return dc.simulate.sample(
            dc.VAR(decay * np.eye(4), (1 - r) * np.eye(4) + r), 1000, seed=seed
        )

    cells = [(f"s{n}", state) for n in range(8) for state in "ABC"]
    data = {cell: recording(seed, 0.1, 0.3) for seed, cell in enumerate(cells)}
    others = {(f"x{n}", "C"): recording(100 + n, 0.5, 0.98) for n in range(2)}
    settings = PLAIN | {"significance": {"bootstrap": 8, "surrogates": 0}}
    results = dc.analyze(data | others, **settings, controls={"include": []})
    assert results.omnibus_p.item() > 0.05


def test_renaming_a_subject_s_sessions_changes_no_corrected_value(tmp_path):
    rng, found = np.random.default_rng(0), []
    runs = [correlated(r, 3000, rng) for r in (0.3, 0.6)]
    for names in ("ab", "ba"):
        for name, data in zip(names, runs, strict=True):
            np.save(tmp_path / f"s1_{name}.npy", data)
        settings = PLAIN | {"significance": {"bootstrap": 20, "surrogates": 0}}
        results = dc.analyze(tmp_path / "{subject}_{session}.npy", **settings)
        found.append([results[name].item() for name in ("value_corrected", "ci_low", "bias_left")])
    assert found[0] == pytest.approx(found[1], rel=1e-9)

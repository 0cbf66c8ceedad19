"""Measures by network, against their literal definitions, and through every kind of question."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import colormaps
from numpy.testing import assert_allclose
from scipy import special, stats

import dyncomplex as dc
from dyncomplex.errors import DataError, RecipeError
from dyncomplex.results.dataset import is_reserved
from helpers import NO_RESAMPLING, UNFILTERED

OWNERS = np.array([*"bbb", *"aaaa", "c", ""])
POINTS = np.random.default_rng(0).uniform(-50, 50, (len(OWNERS), 3)).round()
TABLE = pd.DataFrame(
    {"number": range(1, 10), "network": OWNERS, **dict(zip("xyz", POINTS.T, strict=True))}
)
PLAIN = {"tr": 2, "preprocess": UNFILTERED, "significance": NO_RESAMPLING, "controls": []}
BY = {"table": TABLE, "by": "network"}


def record(rng, weights, n_volumes=120):
    """The regions of network "a" share a signal, with a weight for all volumes or for each."""
    data = rng.standard_normal((len(OWNERS), n_volumes))
    data[OWNERS == "a"] += weights * rng.standard_normal(n_volumes)
    return data


@pytest.fixture(scope="module")
def cohort():
    rng = np.random.default_rng(1)
    return {
        (f"s{n}", state): record(rng, 1.5 * (state == "on"))
        for n in range(8)
        for state in ("on", "off")
    }


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("networks")


@pytest.fixture(scope="module")
def results(cohort, folder):
    measures = ["correlation", "integration", "synergy", "lz"]
    return dc.analyze(cohort, channels=BY, measures=measures, out=folder, **PLAIN)


def states_of(results, measure, subject="s0", state="on"):
    table = dc.table(results, "network_states")
    own = table[(table.measure == measure) & (table.subject == subject) & (table.state == state)]
    return dict(zip(own.source + own.target, own.value, strict=True))


def found(results, kind="contrast"):
    table = dc.table(results, "by_network")
    table = table[(table.kind == kind) & (table.p_adjusted <= 0.05)]
    return set(zip(table.measure, table.source + table.target, strict=True))


def test_a_measure_of_pairs_is_the_mean_over_the_pairs_of_two_networks(cohort, results):
    matrix = np.corrcoef(cohort["s0", "on"])
    expected = {}
    for source, target in ("bb", "ba", "bc", "aa", "ac"):  # One region has no pair by itself.
        pairs = itertools.product(
            np.flatnonzero(source == OWNERS), np.flatnonzero(target == OWNERS)
        )
        expected[source + target] = np.mean([matrix[i, j] for i, j in pairs if i != j])
    assert states_of(results, "correlation") == pytest.approx(expected)


def test_a_marker_is_the_mean_over_a_networks_channels(results):
    own = results.lz_by_channel.sel(subject="s0", state="on").values
    assert states_of(results, "lz") == pytest.approx(
        {2 * x: own[x == OWNERS].mean() for x in "bac"}
    )


def test_a_tiny_network_does_not_set_the_size_of_all_subsets(cohort):
    channels = BY | {"table": TABLE.assign(network=[*"bbcaaaaa", ""])}
    results = dc.analyze(cohort, measures=["integration"], channels=channels, **PLAIN)
    whole = -np.log(np.linalg.det(np.corrcoef(cohort["s0", "on"][3:8]))) / 2
    assert states_of(results, "integration") == {"aa": pytest.approx(whole)}
    concerns = dict(zip(results.concern_title.values, results.concern_text.values, strict=True))
    assert "integration within b, c." in concerns["Some networks have too few channels"]
    assert "ch9" in concerns["Some channels are in no network"]


def test_a_measure_that_no_network_can_give_is_a_concern(cohort):
    tables = [TABLE[["number", *"xyz"]], pd.DataFrame({"network": [*"abcdefghi"]})]
    results = dc.analyze(cohort, measures=["cn"], channels=BY | {"table": tables}, **PLAIN)
    assert "There is no cn within a, b, c, d, e, f, g, h, i." in results.concern_text
    with pytest.raises(RecipeError, match="results by network are not varied"):
        dc.analyze(cohort, channels=BY, vary={"channels.by": ["network", "x"]}, **PLAIN)


def test_other_measures_take_subsets_as_large_as_the_smallest_network(cohort, results):
    def integration(rows):
        return -np.log(np.linalg.det(np.corrcoef(cohort["s0", "on"][list(rows)]))) / 2

    values = states_of(results, "integration")
    assert values.keys() == {"aa", "bb"}
    assert values["bb"] == pytest.approx(integration(range(3)))
    triples = list(map(integration, itertools.combinations(range(3, 7), 3)))
    means = [np.mean(some) for n in (2, 3, 4) for some in itertools.combinations(triples, n)]
    assert np.abs(np.subtract(means, values["aa"])).min() < 1e-12


def test_subsets_of_independent_regions_are_corrected_for_their_bias():
    """The expected log-determinant of a correlation matrix gives the bias of the integration."""
    rng, n, size = np.random.default_rng(2), 40, 3
    data = {(f"s{at}", "on"): record(rng, 0, n) for at in range(12)}
    settings = PLAIN | {"significance": {"bootstrap": 40, "surrogates": 0}}
    settings |= {"windows": {"min_samples": n}, "measures": ["integration", "cd"]}
    table = dc.table(dc.analyze(data, channels=BY, **settings), "network_states")
    own = table[table.measure == "integration"]
    bias = np.sum(special.digamma((n - 1) / 2) - special.digamma((n - 1 - np.arange(size)) / 2)) / 2
    assert set(own.source + own.target) == {"aa", "bb"}
    assert abs(own.value.mean()) < bias / 2


def test_networks_of_unequal_size_with_the_same_ties_are_alike():
    rng, owners = np.random.default_rng(2), np.repeat([0, 1], [3, 12])
    data = rng.standard_normal((15, 20_000)) + rng.standard_normal((2, 20_000))[owners]
    channels = {"table": pd.DataFrame({"network": owners}), "by": "network"}
    results = dc.analyze({("s0", "on"): data}, channels=channels, measures=["integration"], **PLAIN)
    truth = -np.log(0.5**2 * 2) / 2  # Three channels that correlate at one half.
    assert states_of(results, "integration") == pytest.approx({"00": truth, "11": truth}, abs=0.015)


def test_only_the_changed_network_is_found_with_correction_over_both_maps(results):
    assert found(results) == {("correlation", "aa"), ("integration", "aa")}
    table = dc.table(results, "by_network")
    assert list(table)[:3] == ["measure", "source", "target"]
    assert set(list(table)[3:]) == set(dc.table(results, "findings")) - {"measure"}
    assert table.p_adjusted.min() == pytest.approx(2 * 2 / 2**8)
    assert "higher in on within a" in " ".join(dc.summary(results).split())


def test_a_regions_values_and_ranks(results):
    table = dc.table(results, "by_region").query("state == 'on'")
    means = {
        name: np.nanmean(results[f"{name}_by_pair"].sel(state="on").mean("subject"), axis=1)
        for name in ("synergy", "redundancy")
    }
    assert_allclose(table[list(means)], pd.DataFrame(means))
    ranks = stats.rankdata(means["synergy"]) - stats.rankdata(means["redundancy"])
    assert_allclose(table.rank_difference, ranks)
    assert table.network.tolist() == OWNERS.tolist()
    assert_allclose(table[["x", "y", "z"]], POINTS)


def test_the_file_and_a_selection_make_the_same_tests(cohort, results, folder):
    stored = dc.load_results(folder)
    xr.testing.assert_identical(stored, results)
    assert (folder / "by_network.csv").exists()
    assert all(map(is_reserved, np.setdiff1d([*stored.variables, *stored.dims], [
        *stored.measure.values, *(x for x in stored if "_by_" in x and not x.startswith("by_"))
    ])))  # fmt: skip
    subjects = [f"s{n}" for n in range(6)]
    fewer = dc.select(stored, subjects=subjects, measures=["correlation"])
    some = {key: data for key, data in cohort.items() if key[0] in subjects}
    fresh = dc.analyze(some, channels=BY, measures=["correlation"], **PLAIN)
    for name in ("by_network", "by_region", "network_states"):
        pd.testing.assert_frame_equal(dc.table(fewer, name), dc.table(fresh, name))


def test_groups_doses_regressors_and_transitions_are_asked_by_network():
    rng, weights = np.random.default_rng(3), np.repeat([0.0, 1.0], 240)
    subjects = [f"s{n}" for n in range(14)]
    cohort = {who: record(rng, weights * (1 + n % 2 * 2), 480) for n, who in enumerate(subjects)}
    rows = [
        (who, state, n % 2, dose)
        for n, who in enumerate(subjects)
        for dose, state in enumerate(["off", "on"])
    ]
    results = dc.analyze(
        cohort,
        intervals=[[0, 480, "off"], [480, 960, "on"]],
        design=pd.DataFrame(rows, columns=["subject", "state", "group", "dose"]),
        regressors=pd.DataFrame({"time": 2 * np.arange(480), "depth": weights}),
        compare={"by": "group", "trends": ["dose", "depth"], "transitions": [["off", "on"]]},
        windows={"length": 80},
        channels=BY,
        measures=["correlation", "integration"],
        **PLAIN,
    )
    table = dc.table(results, "by_network")
    assert len(table) == 7 * 7
    for kind in ("contrast", "group", "interaction", "trend", "transition"):
        assert found(results, kind) == {("correlation", "aa"), ("integration", "aa")}


def test_each_network_has_the_controls_of_a_run_of_its_own():
    """One network loses its links, and the other only becomes slower."""
    linked = np.zeros((6, 6))
    linked[1, 0] = linked[2, 1] = linked[4, 3] = linked[5, 4] = 0.6
    rng, cohort = np.random.default_rng(4), {}
    for subject, state in itertools.product(range(8), "ab"):
        coefs = linked * (np.arange(6) > 2)[:, None] if state == "b" else linked
        data = dc.simulate.sample(dc.VAR(coefs + 0.3 * np.eye(6), np.eye(6)), 1500, seed=rng)
        if state == "b":
            data[3:, 1:] += 0.9 * data[3:, :-1].copy()
        cohort[subject, state] = data
    channels = {"table": pd.DataFrame({"network": [*"xxxyyy"]}), "by": "network"}
    keys = {"tr": 2, "significance": NO_RESAMPLING, "var": {"order": 2}}
    keys |= {"measures": ["cd", "entropy_rate"]}
    table = dc.table(dc.analyze(cohort, channels=channels, **keys), "by_network")
    table = table.set_index(["measure", "source"])
    alone = dc.table(dc.analyze(cohort, channels=["ch1", "ch2", "ch3"], **keys), "findings").iloc[0]
    for name in ("estimate", "p", "pooled_share", "mixing_share"):
        assert table[name]["cd", "x"] == pytest.approx(alone[name])
    assert table.spectrum_verdict["cd", "x"] == alone.spectrum_verdict == "survives"
    assert table.conclusion["cd", "x"] == alone.conclusion
    assert table.conclusion["entropy_rate"].tolist()[1] == "spectrum"


def test_too_many_regions_for_one_model_get_subsets_and_keep_every_pair():
    data = np.random.default_rng(5).standard_normal((60, 100))
    channels = {"table": pd.DataFrame({"network": np.arange(60) % 2}), "by": "network"}
    measures = ["integration", "correlation"]
    results = dc.analyze({("s0", "on"): data}, channels=channels, measures=measures, **PLAIN)
    assert json.loads(results.attrs["recipe"])["channels"]["subset_size"] == 8
    assert any("was set to 8" in note for note in results.note.values)
    matrix = np.corrcoef(data)
    assert states_of(results, "correlation")["01"] == pytest.approx(matrix[::2, 1::2].mean())
    assert_allclose(
        dc.table(results, "by_region").correlation, (matrix.sum(axis=1) - 1) / 59, atol=1e-7
    )


def test_networks_are_renamed_merged_and_left_out(cohort):
    channels = BY | {"map": {"a": "both", "b": "both", "c": False}}
    results = dc.analyze(cohort, channels=channels, measures=["correlation"], **PLAIN)
    matrix = np.corrcoef(cohort["s0", "on"][:7])
    assert states_of(results, "correlation") == pytest.approx({"bothboth": (matrix.sum() - 7) / 42})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"channels": {"by": "network"}}, "give that file too"),
        ({"channels": BY | {"by": "netwrok"}}, "Did you mean 'network'"),
        ({"channels": BY | {"map": {"d": "e"}}}, "names the network 'd'"),
        ({"channels": BY | {"map": dict.fromkeys("abc", False)}}, "in 0 networks"),
        ({"channels": BY | {"components": 2}}, "keep one"),
        ({"channels": BY, "measures": {"partition": [[1], [2]]}}, "does not go with `channels.by`"),
    ],
)
def test_settings_that_cannot_hold_are_refused(cohort, keys, message):
    with pytest.raises(RecipeError, match=message):
        dc.analyze(cohort, **keys, **PLAIN)


def test_the_matrix_shows_the_effects_and_marks_what_differs(results):
    panel = dc.report.plot_networks(results).axes[0]
    assert [label.get_text() for label in panel.get_xticklabels()] == ["b", "a", "c"]
    table = dc.table(results, "network_states").query("measure == 'correlation'")
    wide = table.pivot(index="subject", columns=["source", "target", "state"], values="value")
    change = wide["b", "a", "on"] - wide["b", "a", "off"]
    shown = panel.images[0].get_array()
    assert shown[0, 1] == shown[1, 0] == pytest.approx(change.mean() / change.std())
    assert [line.get_xydata().tolist() for line in panel.lines] == [[[1, 1]], []]
    with pytest.raises(DataError, match="from 0 to 0"):
        dc.report.plot_networks(results, 1)


def test_the_glass_brain_puts_each_value_at_its_region(results):
    pytest.importorskip("nilearn")
    figure = dc.report.plot_regions(results, "correlation", "on")
    above = [
        dots for panel in figure.axes for dots in panel.collections if len(dots.get_offsets()) == 9
    ][-1]
    table = dc.table(results, "by_region").query("state == 'on'")
    assert_allclose(above.get_offsets(), table[["x", "y"]])
    shares = (table.correlation - table.correlation.min()) / np.ptp(table.correlation)
    assert_allclose(above.get_facecolors()[:, :3], colormaps["viridis"](shares)[:, :3])
    in_voxels = results.assign(by_region_position=results.by_region_position + 90)
    with pytest.raises(DataError, match="MNI coordinates"):
        dc.report.plot_regions(in_voxels)


def test_an_atlas_gives_the_coordinates_and_its_numbers_match_the_table(tmp_path):
    nibabel = pytest.importorskip("nibabel")
    labels = np.zeros((4, 3, 3), "i2")
    labels[0, 0, :2], labels[3, 1], labels[1:3, 2, 2] = 7, 20, 300
    affine = np.diag([-10.0, 10, 10, 1])
    affine[:3, 3] = 15, -30, 5
    nibabel.save(nibabel.Nifti1Image(labels, affine), tmp_path / "atlas.nii")
    bold = np.random.default_rng(6).standard_normal((4, 3, 3, 60))
    nibabel.save(nibabel.Nifti1Image(bold, affine), tmp_path / "bold.nii")
    table = pd.DataFrame({"index": [0, 300, 7, 20], "network": ["none", "p", "q", "q"]})
    keys = {"atlas": str(tmp_path / "atlas.nii"), "channels": {"table": table, "by": "network"}}
    results = dc.analyze(tmp_path / "bold.nii", measures=["correlation"], **keys, **PLAIN)
    regions = dc.table(results, "by_region")
    assert regions.network.tolist() == ["q", "q", "p"]
    assert_allclose(regions[["x", "y", "z"]], [[15, -30, 10], [-15, -20, 15], [0, -10, 25]])

"""Whatever a release offered is still offered, and its recipes keep their numbers."""

import gzip
import json
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

import released
from dyncomplex.results.dataset import is_reserved
from dyncomplex.runner import output
from helpers import ROOT

RECORDS = {
    path.name.removesuffix(".json.gz"): json.loads(gzip.decompress(path.read_bytes()))
    for path in sorted((ROOT / "tests" / "compatibility" / "releases").glob("*.json.gz"))
}
# The variables that label a dimension, where it has no labels of its own name.
LABELS = {
    "contrast": ["state_a", "state_b"],
    "notes": ["note_recording", "note"],
    "session_row": ["session_subject", "session_session", "session_state"],
    "term": [f"term_{x}" for x in ("kind", "variable", "state_a", "state_b", "group_a", "group_b")],
    "transition": ["transition_state_a", "transition_state_b"],
}
# Intervals were too narrow where the bootstrap's blocks were short. These may only have widened.
SHORT_BLOCKS = ("fmri_subsets",)
WITHOUT_MARKERS = ("sampled_and_filtered", "one_night", "fmri_subsets", "grouped_epochs")
each_release = pytest.mark.parametrize("version", RECORDS)


def corrected(version, recipe, key, run):
    """Which entries of a variable a release had wrong. Each kind is tested where it was mended."""
    if recipe == "covariates":
        # The AUC and the omnibus test ignored covariates.
        if key in ("auc", "auc_between", "omnibus_p", "omnibus_p_adjusted"):
            return True
        # A group-by-state test ignored a covariate's change between the states.
        if key.startswith("term_") and "measure" in run["variables"][key]["dims"]:
            return np.array(run["variables"]["term_kind"]["values"])[:, None] == "interaction"
    if version != "b58812f":
        return False
    stored = {name: each["values"] for name, each in run["variables"].items()}
    dims = run["variables"][key]["dims"]
    # An interval did not invert its test.
    if key in ("difference_ci_low", "difference_ci_high"):
        return True
    # The leftover bias came from a fitted rule, which invented effects.
    allowing = ("ci_low", "ci_high", "bias_left", "bias_margin", "p", "p_adjusted")
    if key.removeprefix("omnibus_") in allowing and recipe != "components_by_neighbours":
        return True
    # The mixed model took the states' variances to be equal.
    if key in ("difference", "effect_size") and "mixed" in stored["test"]:
        return True
    # All subjects drew the same subsets, and so shared their error.
    if recipe == "sampled_and_filtered":
        sampled = ["cn", "cn_bipartition", "cd_group", "bcd", "bcd_slow", "c_prime"]
        if dims[-1] == "measure" and key != "block_samples":
            return np.isin(stored["measure"], sampled)
        return key.removesuffix("_stderr").removesuffix("_by_size") in sampled
    return False


def is_sampled_bcd(recipe, key, run):
    """It is now summed in single precision, to the tolerance of its grid of frequencies."""
    variables = run["variables"]
    if recipe == "sampled_and_filtered" and "measure" in variables[key]["dims"]:
        n_later = variables[key]["dims"][::-1].index("measure")
        return (np.array(variables["measure"]["values"]) == "bcd").reshape(-1, *[1] * n_later)
    return recipe == "sampled_and_filtered" and key in ("bcd", "bcd_stderr", "bcd_by_size")


def labels(variables, dim):
    """None for a dimension that is only counted, or is labelled by numbers."""
    columns = [variables[name]["values"] for name in LABELS.get(dim, [dim]) if name in variables]
    is_text = columns and all(isinstance(label, str) for label in columns[0])
    return list(zip(*columns, strict=True)) if is_text else None


def by_label(now, then, key):
    """Today's values of a variable, at the labels that the release had. Later ones may be added."""
    values = np.array(now[key]["values"])
    for axis, dim in enumerate(then[key]["dims"]):
        if promised := labels(then, dim):
            offered = labels(now, dim)
            assert [label for label in offered if label in promised] == promised, dim
            values = values.compress([label in promised for label in offered], axis)
    return values


def parameters(described):
    """A default that is a function shows its address, which differs in every process."""
    text = json.dumps(described.get("parameters", []))
    return json.loads(re.sub(" at 0x[0-9a-fA-F]+", "", text))


def test_every_recipe_has_a_record():
    assert set(released.RECIPES) == {name for each in RECORDS.values() for name in each["runs"]}


@each_release
def test_functions_and_classes_take_the_same_calls(version):
    names = released.surface()["names"]
    for name, promised in RECORDS[version]["surface"]["names"].items():
        assert set(promised.get("members", [])) <= set(names[name].get("members", [])), name
        then, now = parameters(promised), parameters(names[name])
        positional = [each for each in then if each[1].startswith("POSITIONAL")]
        assert now[: len(positional)] == positional, name
        assert all(each in now for each in then), name
        assert all(default is not None for *_, default in (x for x in now if x not in then)), name


@each_release
@pytest.mark.parametrize("kind", ["flags", "keys"])
def test_flags_and_keys_keep_their_defaults(version, kind):
    promised, offered = RECORDS[version]["surface"][kind], released.surface()[kind]
    if kind == "keys":  # A further control adds columns, and changes no number.
        offered["controls.include"] = offered["controls.include"].replace(', "noise"', "")
    assert {name: offered.get(name) for name in promised} == promised


@each_release
def test_true_values_stay(version):
    for then, now in zip(RECORDS[version]["true_values"], released.true_values(), strict=True):
        assert {name: now[name] for name in then} == pytest.approx(then, abs=1e-9)


@pytest.mark.parametrize("name", released.RECIPES)
def test_recipes_keep_their_results(name, tmp_path, monkeypatch):
    monkeypatch.setattr(output, "_draw_report", lambda results, folder: None)
    results = released.analyse(name, tmp_path)
    if name in WITHOUT_MARKERS:  # No user's measure may take a name that the results use.
        names = np.setdiff1d([*results.variables, *results.dims], results.measure.values)
        assert not [name for name in names if not is_reserved(name)]
    now = released.describe_run(results, tmp_path / "out")
    for version, record in RECORDS.items():
        if name in record["runs"]:
            assert_kept(version, name, record["runs"][name], now)


def assert_kept(version, name, then, now):
    assert {key: now["choices"][key] for key in then["choices"]} == then["choices"]
    for table, columns in then["tables"].items():
        assert now["tables"][table][: len(columns)] == columns
    for key, stored in then["variables"].items():
        assert now["variables"][key]["dims"] == stored["dims"], key
        expected = np.array(stored["values"])
        found = by_label(now["variables"], then["variables"], key)
        if (version, key) == ("b58812f", "flags"):  # It did not look for artefacts.
            found = np.array([each.removeprefix("artefact").lstrip(";") for each in found])
        if key == "control_reason":  # "Interaction" now means only group by state.
            expected = np.char.replace(expected, "no interaction", "no coupling")
        if expected.dtype.kind != "f":
            assert found.tolist() == expected.tolist(), key
            continue
        kept = np.broadcast_to(np.logical_not(corrected(version, name, key, then)), expected.shape)
        assert (np.isnan(found) <= np.isnan(expected)).all(), key
        if key.startswith(("pooled_", "error_left_")):  # Controls of groups pool further states.
            kept = kept & ~np.isnan(expected)
        rough = key.startswith("whiteness")  # That test works in single precision.
        if key.removeprefix("pooled_") in ("ci_low", "ci_high") and name in SHORT_BLOCKS:
            kept = kept & ~((found - expected) * (1 if key.endswith("high") else -1) > 0)
        sampled = np.broadcast_to(is_sampled_bcd(name, key, then), expected.shape)
        assert_allclose(found[kept & sampled], expected[kept & sampled], 1e-4, 1e-6, err_msg=key)
        kept = kept & ~sampled
        assert_allclose(found[kept], expected[kept], 1e-3 if rough else 1e-6, 1e-9, err_msg=key)

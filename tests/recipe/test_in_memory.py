import numpy as np
import pytest

import dyncomplex as dc
from dyncomplex.errors import RecipeError

KEYS = [(subject, state) for subject in ("S1", "S2", "3") for state in ("W", "N2")]
COHORT = dict(zip(KEYS, np.random.default_rng(0).standard_normal((6, 3, 1000)), strict=True))


def analyze(data, **keys):
    quick = {"bootstrap": 0, "surrogates": 0}
    return dc.analyze(data, sfreq=100, measures=["cn"], controls=[], significance=quick, **keys)


@pytest.mark.parametrize(
    ("exclude", "gone", "said"),
    [
        ("S1", KEYS[:2], "left out 'S1 W', 'S1 N2'."),
        (np.array([3]), KEYS[4:], "left out '3 W', '3 N2'."),
        (["S* N2"], [KEYS[1], KEYS[3]], "left out 'S1 N2', 'S2 N2'."),
        (["W"], KEYS[::2], "left out 'S1 W', 'S2 W', '3 W'."),
        (["S9"], [], "'S9', which is not among the data."),
    ],
)
def test_exclude_equals_leaving_them_out_of_the_mapping(exclude, gone, said):
    results = analyze(COHORT, exclude=exclude)
    assert results.value.equals(analyze({k: COHORT[k] for k in KEYS if k not in gone}).value)
    assert any(said in note for note in results.note.values)


def test_exclude_may_not_leave_nothing():
    with pytest.raises(RecipeError, match="leaves no recording"):
        analyze(COHORT, exclude="*")


def test_exclude_is_not_for_channels():
    with pytest.raises(RecipeError, match=r"""channels=\{"exclude": \['ch1'\]\}"""):
        analyze(COHORT, exclude=["ch1"])
    assert list(analyze(COHORT, channels={"exclude": ["ch1"]}).channel.values) == ["ch2", "ch3"]


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_margin_of_true_is_a_second_and_is_noted():
    keys = {"intervals": [[0, 5, "a"], [5, 10, "b"]], "windows": {"length": 1}}
    results, plain = (analyze(COHORT[KEYS[0]], states={"margin": m}, **keys) for m in (True, 1))
    assert results.value.equals(plain.value) and results.sizes["window"] == 8
    (note,) = set(results.note.values) - set(plain.note.values)
    assert "taken as 1 s" in note

"""Concerns and notes suit the settings of the run."""

import numpy as np
import pytest

import dyncomplex as dc
from dyncomplex.report.methods import methods_text
from dyncomplex.report.results_view import Run
from helpers import NO_RESAMPLING, UNFILTERED


@pytest.fixture(scope="module", params=[False, True])
def strained(request):
    """Windows too short for their model, with a measure that cannot be pooled."""
    data = np.random.default_rng(0).standard_normal((6, 400))
    results = dc.analyze(
        data,
        sfreq=100,
        preprocess=UNFILTERED,
        windows={"length": 0.5, "pool": request.param},
        measures=["cd", "cd_significant"],
        significance=NO_RESAMPLING,
    )
    return results, request.param


def test_pooling_is_advised_only_if_it_is_off(strained):
    results, is_pooled = strained
    remedies = dict(zip(results.concern_title.values, results.concern_remedy.values, strict=True))
    assert ("windows.pool = true" in remedies["Few samples per parameter"]) != is_pooled
    assert not (is_pooled and "windows.pool = true" in " ".join(remedies.values()))


def test_the_note_on_the_order_says_whose_it_is(strained):
    results, is_pooled = strained
    (note,) = (each for each in results.note.values if "VAR order" in each)
    assert ("of single windows" in note) == is_pooled


def test_what_min_samples_excludes_is_a_caution_and_in_the_methods():
    rng, lengths = np.random.default_rng(0), {"a": 150, "b": 150, "c": 80}
    data = {(who, "deep"): rng.standard_normal((3, n)) for who, n in lengths.items()}
    keys = {"measures": ["cn"], "significance": NO_RESAMPLING}
    run = Run(dc.analyze(data, tr=2, windows={"min_samples": 100}, **keys))
    assert run.concern_titles("caution")[0] == "1 window excluded as too short"
    assert "fewer than 100 usable samples" in " ".join(methods_text(run))


def test_the_share_that_is_not_stationary_is_of_the_windows_that_were_checked():
    """Of 12 windows, two are left out for a pop, and one of the other ten swells."""
    data = np.random.default_rng(0).standard_normal((4, 12_000))
    data[0, 1500:1520] += 60
    data[1, 4500:4520] += 60
    data[:, 8000:8500] *= 0.2
    keys = {"measures": ["cn"], "significance": NO_RESAMPLING, "artefacts": {"action": "drop"}}
    results = dc.analyze({"W": data}, sfreq=100, preprocess=UNFILTERED, **keys)
    assert results.stationary.count() == 10
    assert "Flagged and kept: W 10%." in results.concern_text.values

"""The search's bookkeeping, against determinants taken afresh."""

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose

import literal
from dyncomplex.measures.kernels.gauss_jordan import STRIDE
from dyncomplex.measures.phi import rank_one_search
from dyncomplex.measures.phi.effective_information import as_joint
from dyncomplex.measures.phi.gaussian import integrated_information_of
from dyncomplex.measures.phi.partitions import choose_normaliser, to_partition
from dyncomplex.measures.phi.rank_one_search import _empty_cuts, _move_to, _score_moves
from dyncomplex.var.model import VAR
from helpers import random_var

MEASURES = ["phi_ar", "phi_tilde"]


def literal_score(cov, lagged, measure, normalise, side):
    if side.all() or not side.any():
        return np.inf
    parts = to_partition(side)
    sizes = {
        "size": len,
        "entropy_raw": lambda part: literal.entropies(cov, np.array([part]))[0],
    }[normalise]
    return 2 * literal.phi_at(cov, lagged, measure, parts) / min(map(sizes, parts))


@pytest.mark.parametrize("normalise", ["size", "entropy_raw"])
@pytest.mark.parametrize("n", [3, 8, 21])
@pytest.mark.parametrize(("single", "rtol"), [(False, 1e-9), (True, 1e-4)])
def test_every_move_is_scored_rightly_after_many_batches_of_moves(n, normalise, single, rtol):
    """Outside a kernel the vector type does not exist, so one is compiled around the steps."""
    cov, lagged = 9 * random_var(n, 2, n).autocovariance(1)
    joint = as_joint(cov, lagged, None)
    each, *rest = choose_normaliser(normalise, joint.present, joint.variances).terms
    (cut,), scores = _empty_cuts(joint, 1, single), np.empty((2, n + -n % STRIDE))
    for side in np.random.default_rng(0).random((30, n)) < 0.4:
        move_and_score(cut, side, (np.append(each, np.zeros(-n % STRIDE)), *rest), scores)
    for found, measure in zip(scores, MEASURES, strict=True):
        moved = side ^ np.eye(n, dtype=bool)
        expected = [literal_score(cov, lagged, measure, normalise, each) for each in moved]
        assert_allclose(found[:n], expected, rtol=rtol)


@numba.njit
def move_and_score(cut, side, terms, scores):
    _move_to(cut, side)
    _score_moves(cut, len(side), terms, scores)


@pytest.mark.parametrize("seed", range(4))
def test_what_the_search_remembers_and_how_it_is_cut_change_no_partition(seed, monkeypatch):
    cov, lagged = random_var(45, 1, seed).autocovariance(1)
    usual = integrated_information_of(cov, lagged, MEASURES, "size", "search")
    # With one slot it forgets each side at the next, and so scores every step afresh.
    monkeypatch.setattr(rank_one_search, "_slots", lambda n: 1)
    monkeypatch.setattr(rank_one_search, "_WORK_PER_CALL", 1)
    for measure in MEASURES:
        alone = integrated_information_of(cov, lagged, [measure], "size", "search")
        assert alone[measure] == usual[measure]


def test_a_search_from_guesses_alone_keeps_the_weakest_cuts(monkeypatch):
    cov, lagged = random_var(20, 1, 5).autocovariance(1)
    exact = integrated_information_of(cov, lagged, MEASURES, "size", "exact")
    monkeypatch.setattr(rank_one_search, "_FEWEST_STARTS", len(MEASURES))
    guesses = [result.partition for result in exact.values()]
    found = integrated_information_of(cov, lagged, MEASURES, "size", "search", guesses=guesses)
    assert [result.partition for result in found.values()] == guesses


@pytest.mark.parametrize(("bridge", "coupling"), [(0.013, 0.02), (1, 1e-3)])
def test_the_search_finds_cuts_that_single_precision_cannot_tell_apart(bridge, coupling):
    """Weak links, with or without two channels that are almost copies."""
    mixing = np.eye(16)
    mixing[1, :2] = 1 - bridge, bridge
    for seed in range(5):
        links = coupling / 4 * np.random.default_rng(seed).standard_normal((16, 16))
        model = VAR(0.5 * np.eye(16) + links, np.eye(16))
        cov, lagged = mixing @ model.autocovariance(1) @ mixing.T
        exact, found = (
            integrated_information_of(cov, lagged, ["phi_tilde"], "size", method)["phi_tilde"]
            for method in ("exact", "search")
        )
        assert found.partition == exact.partition

"""A wrong argument of a public function is refused by its name."""

import numpy as np
import pytest

import dyncomplex as dc
from dyncomplex.errors import DataError

NOISE = np.random.default_rng(0).standard_normal((3, 200))
MODEL = dc.VAR(0.5 * np.eye(4), np.eye(4))
SEEDED = {
    "ring": lambda seed: dc.networks.random_ring_lattice(30, 3, 0.5, seed=seed),
    "sample": lambda seed: dc.simulate.sample(MODEL, 10, seed=seed),
    "permutation": lambda seed: dc.granger_test(NOISE, 1, "permutation", seed=seed),
    "knn": lambda seed: dc.empirical_phi(NOISE, estimator="knn", seed=seed),
}


@pytest.mark.parametrize("seed", [-1, 0.5, "1"])
@pytest.mark.parametrize("name", SEEDED)
def test_an_impossible_seed(name, seed):
    with pytest.raises(DataError, match="seed must be a whole number"):
        SEEDED[name](seed)


@pytest.mark.parametrize("alpha", ["5%", None, [0.01, 0.05], 1])
def test_an_impossible_alpha(alpha):
    with pytest.raises(DataError, match="alpha"):
        dc.granger_test(NOISE, 1, alpha=alpha)


def test_alpha_may_be_text_as_other_numbers_may():
    found = dc.granger_test(NOISE, 1, correction="none", alpha="0.5")
    assert found.significant.tolist() == (found.pvalue <= 0.5).tolist()


@pytest.mark.parametrize("sizes", [1, (1, 1, 1), (1, 0.5), None])
def test_impossible_group_sizes(sizes):
    with pytest.raises(DataError, match="group_sizes"):
        dc.simulate.true_values(MODEL, "cd_group", group_sizes=sizes)


@pytest.mark.parametrize(
    ("tr", "sfreq", "advice"),
    [(40, 1 / 40, "Raise sfreq"), (-2, -1, "tr must"), (2, "fast", "sfreq")],
)
def test_an_impossible_haemodynamic_response(tr, sfreq, advice):
    with pytest.raises(DataError, match=advice):
        dc.simulate.sample(MODEL, 10, tr=tr, sfreq=sfreq)


def test_a_misspelt_method_beside_the_knn_estimator():
    with pytest.raises(DataError, match="Did you mean 'exact'"):
        dc.empirical_phi(NOISE, estimator="knn", method="exakt")


@pytest.mark.parametrize("form", [np.ma.asarray, list])
@pytest.mark.parametrize("function", [dc.neural_complexity, dc.networks.detrace])
def test_a_matrix_with_masked_entries(function, form):
    with pytest.raises(DataError, match="has masked entries"):
        function(form(np.ma.masked_equal([[0.5, 0.2], [0.2, 0.5]], 0.2)))

from itertools import combinations

import numpy as np
import pytest
from scipy import integrate

from dyncomplex.errors import DataError, TooLargeError
from dyncomplex.measures.causality.bipartition import band_bipartition_causal_density, bcd_in_bands
from dyncomplex.var.model import VAR, companion, lag_polynomial, rescale
from helpers import load_reference, random_var


def literal_bcd_at(angle, model):
    """Geweke's measure from the spectrum and transfer function, for every set of targets."""
    n, noise = model.n_channels, model.noise_cov
    transfer = np.linalg.inv(lag_polynomial(model.coefs, np.array([angle]))[0])
    matrices = np.array([transfer @ noise @ transfer.conj().T, transfer @ noise, noise])
    by_size = []
    for size in range(1, n):
        targets = np.array(list(combinations(range(n), size)))
        minors = np.linalg.slogdet(matrices[:, targets[:, :, None], targets[:, None, :]])[1]
        by_size.append(np.mean([1, -2, 1] @ minors))
    return np.mean(by_size)


def jensen_shortfall(model, source):
    """Twice the log moduli of the roots that break Geweke's stability condition."""
    precision, block = np.linalg.inv(model.noise_cov), np.ix_(source, source)
    decorrelated = np.linalg.solve(precision[block], (precision @ model.coefs)[:, *block])
    return 2 * np.log(np.maximum(np.abs(np.linalg.eigvals(companion(decorrelated))), 1)).sum()


@pytest.mark.parametrize(("n", "radius"), [(2, 0.8), (3, 0.999), (5, 0.95)])
def test_exact_matches_the_literal_definition(n, radius):
    model = random_var(n, 3, seed=n, radius=radius)
    area, _ = integrate.quad(literal_bcd_at, 0.2, 1.4, args=(model,), limit=200)
    result = band_bipartition_causal_density(model, (0.2, 1.4), 2 * np.pi, tolerance=1e-7)
    assert result.value == pytest.approx(area / 1.2, rel=1e-7)
    assert (result.exact, result.stderr) == (True, 0)


@pytest.mark.parametrize("name", ["var_gc_n4_p2", "var_gc_n6_p3", "var_gc_n8_p5"])
def test_the_whole_band_is_the_time_domain_value_less_gewekes_shortfall(name):
    inputs, expected = load_reference(name)
    model = VAR(inputs["coefs"], inputs["noise_cov"])
    n = model.n_channels
    shortfall = np.mean(
        [
            np.mean([jensen_shortfall(model, y) for y in combinations(range(n), k)])
            for k in range(1, n)
        ]
    )
    whole = band_bipartition_causal_density(model, (0, 1), 2, tolerance=1e-6)
    assert whole.value == pytest.approx(expected["bcd"] - shortfall, abs=1e-6)


def test_sampling_errors_are_the_size_of_the_standard_error():
    model, bands = random_var(7, 2, seed=0), [(1, 4), (8, 30)]
    truth = [result.value for result in bcd_in_bands(model, bands, 100, exact=True)]
    scores = [
        (result.value - value) / result.stderr
        for seed in range(60)
        for result, value in zip(
            bcd_in_bands(model, bands, 100, exact=False, seed=seed), truth, strict=True
        )
    ]
    assert abs(np.mean(scores)) < 0.4
    assert 0.75 < np.std(scores) < 1.3


@pytest.mark.parametrize("method", ["exact", "sampled"])
def test_channels_without_lagged_links_have_none(method):
    model = VAR(0.9 * np.eye(4), 0.5 + 0.5 * np.eye(4))
    result = band_bipartition_causal_density(model, (0, 20), 100, method)
    assert result.value == pytest.approx(0, abs=1e-12)
    assert result.exact == (method == "exact")


def test_units_and_channel_order_do_not_matter():
    model, order = random_var(4, 2, seed=5), [3, 1, 0, 2]
    other = VAR(model.coefs[:, *np.ix_(order, order)], model.noise_cov[np.ix_(order, order)])
    other = rescale(other, np.array([1e-12, 1e-5, -2, 1e5]))
    first, second = (band_bipartition_causal_density(m, (4, 8), 100).value for m in (model, other))
    assert first == pytest.approx(second, abs=1e-10)


def test_large_models_are_sampled_and_bad_settings_refused():
    model = VAR(0.5 * np.eye(50), np.eye(50))
    assert not band_bipartition_causal_density(model, (1, 2), 100, n_permutations=2).exact
    with pytest.raises(TooLargeError, match="sampled"):
        band_bipartition_causal_density(model, (1, 2), 100, "exact")
    with pytest.raises(DataError, match="n_permutations"):
        band_bipartition_causal_density(model, (1, 2), 100, n_permutations=1)

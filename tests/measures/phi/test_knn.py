import numpy as np
import pytest
from scipy.special import digamma

import literal
from dyncomplex.errors import DataError, NormaliserError, RankError, TooLargeError
from dyncomplex.measures.phi.empirical import knn_phi
from dyncomplex.var.model import VAR

MEASURES = ["phi_e", "phi_tilde"]
# Channels 0 and 1 are tightly coupled, and channel 2 hangs on loosely.
COV, LAGGED = VAR(
    [[0.2, 0.6, 0], [0.5, 0, 0], [0, 0.3, 0.4]], [[1, 0, 0.3], [0, 1, 0], [0.3, 0, 1]]
).autocovariance(1)
# The estimates' standard deviation is about 0.02 nats at this length.
N_SAMPLES, TOLERANCE = 3000, 0.06


def gaussian_pairs(cov, lagged, n_samples=N_SAMPLES):
    root = np.linalg.cholesky(np.block([[cov, lagged.T], [lagged, cov]]))
    return np.split(root @ np.random.default_rng(0).standard_normal((len(root), n_samples)), 2)


@pytest.mark.parametrize("measure", MEASURES)
def test_gaussian_samples_give_the_gaussian_value(measure):
    result = knn_phi(*gaussian_pairs(COV, LAGGED), measure)
    value, partition = literal.phi(COV, LAGGED, measure, "entropy")
    assert (result.partition, result.normalise) == (partition, "entropy")
    assert result.value == pytest.approx(value, abs=TOLERANCE)


def test_a_partition_of_many_parts():
    parts = ((0,), (1,), (2,))
    result = knn_phi(*gaussian_pairs(COV, LAGGED), partition=parts)
    assert result.value == pytest.approx(literal.phi_at(COV, LAGGED, "phi_e", parts), abs=TOLERANCE)


def test_a_link_without_correlation_is_approached_as_samples_grow():
    past, present = np.random.default_rng(0).random((2, 2, 16_000))
    # Folding keeps the sum uniform, so the link carries exactly ln 4.
    present[1] = (np.abs(2 * past[0] - 1) + present[1] / 4) % 1
    assert abs(np.corrcoef(past[0], present[1])[0, 1]) < 0.05
    few, many = (np.log(4) - knn_phi(past[:, :n], present[:, :n]).value for n in (1000, 16_000))
    # The bias at sharp edges goes with the neighbours' distance: the fourth root of 1 / n.
    assert many / few == pytest.approx(0.5, abs=0.15)


def test_the_estimate_equals_kraskovs_formula_by_brute_force():
    pairs = np.array(gaussian_pairs(COV, LAGGED, 200))
    pairs /= pairs.std(axis=2, keepdims=True)
    gaps = np.abs(pairs[..., None] - pairs[..., None, :])

    def information(times):
        first, second = gaps[times, :2].max(axis=(0, 1)), gaps[times, 2:].max(axis=(0, 1))
        radius = np.sort(np.maximum(first, second))[:, [4]]
        crowding = digamma((first < radius).sum(1)) + digamma((second < radius).sum(1))
        return digamma(4) + digamma(200) - crowding.mean()

    tilde = information([0, 1]) - information([1])
    for measure, expected in [("phi_tilde", tilde), ("phi_e", tilde - information([0]))]:
        assert knn_phi(*pairs, measure, partition=[[0, 1], [2]]).value == pytest.approx(expected)


def test_independent_channels_with_long_memory_have_none():
    assert abs(knn_phi(*gaussian_pairs(np.eye(2), 0.95 * np.eye(2))).value) < TOLERANCE


def test_ties_are_broken():
    past, present = np.random.default_rng(0).integers(4, size=(2, 2, N_SAMPLES))
    assert abs(knn_phi(past, present).value) < TOLERANCE


@pytest.mark.parametrize("normalise", ["entropy", "size", "none"])
def test_units_and_channel_order_do_not_matter(normalise):
    pairs = np.array(gaussian_pairs(COV, LAGGED, 300))
    changed = (pairs * [[1e-6], [1], [1e4]])[:, ::-1]
    before, after = (knn_phi(*data, normalise=normalise).value for data in (pairs, changed))
    assert after == pytest.approx(before, abs=1e-9)


def test_a_negative_raw_normaliser_turns_the_search_over():
    pairs = np.array(gaussian_pairs(COV, LAGGED, 300))
    plain, tiny = (knn_phi(*data, normalise="entropy_raw") for data in (pairs, pairs * 1e-6))
    assert tiny.value > plain.value


def test_auto_falls_back_to_size_where_an_entropy_is_negative():
    past, present = np.random.default_rng(0).integers(2, size=(2, 2, 300))
    assert knn_phi(past, present).normalise == "size"
    with pytest.raises(NormaliserError, match="not positive"):
        knn_phi(past, present, normalise="entropy")


NOISE = np.random.default_rng(0).standard_normal((9, 50))


@pytest.mark.parametrize(
    ("past", "present", "error", "message"),
    [
        (NOISE, NOISE, TooLargeError, "at most 8 channels; got 9"),
        (NOISE[:2], NOISE[:3], DataError, "must share a shape"),
        (NOISE[:2, :4], NOISE[2:4, :4], DataError, "4 samples are too few"),
        (NOISE[:2], NOISE[2:4] * [[1], [0]], DataError, "Channel 1 is flat"),
        (NOISE[:2], NOISE[[2, 2]], RankError, "rank 1"),
    ],
)
def test_errors(past, present, error, message):
    with pytest.raises(error, match=message):
        knn_phi(past, present)

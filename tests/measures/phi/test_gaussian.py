import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

import literal
from dyncomplex.errors import DataError, NormaliserError, RankError, TooLargeError
from dyncomplex.measures.phi import exact_sweep
from dyncomplex.measures.phi.gaussian import (
    MEASURES,
    integrated_information,
    integrated_information_by_lag,
    integrated_information_of,
)
from dyncomplex.measures.phi.partitions import entropy_normaliser_is_valid
from dyncomplex.var.model import VAR
from helpers import load_reference, random_covariance, random_var

REFERENCES = ["phi_n4_tau1", "phi_n8_tau2", "phi_n10_tau1"]
SWEPT = ["phi_ar", "phi_tilde"]
NORMALISERS = ["entropy", "entropy_raw", "size", "none"]


def blocks(n, seed):
    return random_var(n, 2, seed).autocovariance(1)


def assert_matches(result, expected, tolerance=1e-9):
    assert result.value == pytest.approx(expected["value"], abs=tolerance)
    assert [list(part) for part in result.partition] == expected["partition"]


def tolerance_of(measure):
    return 1e-6 if measure in ("phi_star", "phi_g") else 1e-9


@pytest.mark.parametrize("name", REFERENCES)
@pytest.mark.parametrize(
    ("key", "normalise", "units"),
    [
        ("unnormalised_minimum", "none", 1),
        ("normalised_mib", "entropy_raw", 1),
        ("normalised_mib_standardised", "entropy", 1),
        ("normalised_mib_negative_normaliser", "entropy_raw", 1e-6),
    ],
)
def test_reference_minima(name, key, normalise, units):
    inputs, expected = load_reference(name)
    cov, lagged = units * np.array([inputs["cov"], inputs["lagged_cov"]])
    for measure, minimum in expected[key].items():
        result = integrated_information(cov, lagged, measure, normalise, "exact")
        assert_matches(result, minimum, tolerance_of(measure))
        assert (result.exact, result.normalise) == (True, normalise)


@pytest.mark.parametrize("name", REFERENCES)
def test_reference_partitions(name):
    inputs, expected = load_reference(name)
    for fixed in expected["fixed_partitions"]:
        results = integrated_information_of(
            inputs["cov"], inputs["lagged_cov"], MEASURES, partition=fixed["partition"]
        )
        for measure in ("phi_e", "phi_tilde", "phi_star", "phi_g"):
            assert results[measure].value == pytest.approx(
                fixed[measure], abs=tolerance_of(measure)
            )


def test_reference_values_from_data():
    inputs, expected = load_reference("phidata_n5_tau1")
    data = np.array(inputs["data"])
    joint = np.cov(data[:, :-1], data[:, 1:])
    past, lagged, present = joint[:5, :5], joint[5:, :5], joint[5:, 5:]
    # PhiToolbox conditions the present on the past, so time is reversed to match it.
    tilde = integrated_information(past, lagged.T, "phi_tilde", "none", past_cov=present)
    assert_matches(tilde, expected["unnormalised_minimum"]["phi_tilde"])
    # The peer's Phi_AR takes its covariances from different spans, which no joint matrix can.
    for key, normalise in [("mib", "entropy_raw"), ("mib_standardised", "entropy")]:
        result = integrated_information(present, lagged, "phi_ar", normalise, past_cov=past)
        assert_matches(result, expected[f"normalised_{key}"]["phi_ar"], len(data) / data.shape[1])


RING = np.roll(np.eye(8), 1, axis=0)


@pytest.mark.parametrize(
    ("coefs", "expected"),
    [
        (np.eye(8, k=-1) / 4, 0.0323),
        (RING / 4, 0.0645),
        ((RING + RING.T) / 4, 0.1283),
        ((1 - np.eye(8)) / 14, 0.0795),
    ],
    ids=["chain", "ring", "reciprocal ring", "homogeneous"],
)
def test_figure_1_of_seth_2011(coefs, expected):
    cov, lagged = VAR(coefs, np.eye(8)).autocovariance(1)
    result = integrated_information(cov, lagged, "phi_e", "entropy_raw")
    assert result.value == pytest.approx(expected, abs=5e-5)


@pytest.mark.parametrize("normalise", NORMALISERS)
@pytest.mark.parametrize("n", [2, 3, 4, 5, 6, 7, 10, 13])
def test_fast_equals_literal(n, normalise):
    joint = random_covariance(2 * n, n)
    past, lagged, cov = joint[:n, :n], joint[n:, :n], joint[n:, n:]
    results = integrated_information_of(cov, lagged, SWEPT, normalise, past_cov=past)
    for measure, result in results.items():
        value, partition = literal.phi(cov, lagged, measure, normalise, past)
        assert (result.value, result.partition) == (pytest.approx(value, abs=1e-11), partition)


@pytest.mark.parametrize("inner", [4, exact_sweep.INNER_CHANNELS])
def test_a_sweep_in_several_calls_equals_literal(monkeypatch, inner):
    monkeypatch.setattr(exact_sweep, "INNER_CHANNELS", inner)
    monkeypatch.setattr(exact_sweep, "_BIPARTITIONS_PER_CALL", 2**14)
    (cov, lagged), fractions = blocks(16, 0), []
    result = integrated_information(cov, lagged, "phi_ar", "size", progress=fractions.append)
    assert result.partition == literal.phi(cov, lagged)[1]
    assert fractions == [0.5, 1]


@pytest.mark.parametrize("method", ["exact", "search"])
def test_nearly_copied_channels_do_not_underflow(method):
    joint = np.kron([[1, 0.5], [0.5, 1]], np.ones((12, 12))) + 1e-9 * random_covariance(24, 0)
    past, lagged, cov = joint[:12, :12], joint[12:, :12], joint[12:, 12:]
    results = integrated_information_of(cov, lagged, SWEPT, method=method, past_cov=past)
    for measure, result in results.items():
        value, partition = literal.phi(cov, lagged, measure, "size", past)
        assert (result.value, result.partition) == (pytest.approx(value, abs=1e-4), partition)


@pytest.mark.parametrize(
    ("measures", "n", "method"),
    [(MEASURES, 5, "exact"), (SWEPT, 19, "exact"), (SWEPT, 48, "search")],
)
def test_units_and_channel_order_do_not_matter(measures, n, method):
    rng = np.random.default_rng(0)
    scale, order = 10 ** rng.uniform(-15, 6, n), rng.permutation(n)
    changed = (blocks(n, 0) * np.outer(scale, scale))[:, order][:, :, order]
    before = integrated_information_of(*blocks(n, 0), measures, method=method)
    for measure, after in integrated_information_of(*changed, measures, method=method).items():
        assert after.value == pytest.approx(before[measure].value, abs=1e-9)
        restored = sorted(tuple(sorted(order[list(part)])) for part in after.partition)
        assert tuple(restored) == before[measure].partition


@pytest.mark.parametrize("method", ["exact", "search"])
@pytest.mark.parametrize("memory", [[0, 0, 0, 0], [0, 0.3, 0.6, 0.99]])
def test_independent_channels_have_none(memory, method):
    results = integrated_information_of(np.eye(4), np.diag(memory), MEASURES, method=method)
    assert_allclose([result.value for result in results.values()], 0, atol=1e-12)
    assert all(len(result.partition) == 2 for result in results.values())


@pytest.mark.parametrize(("sizes", "exact"), [((13, 9), True), ((20, 16), False)])
def test_two_separate_systems_are_cut_apart(sizes, exact):
    order = np.random.default_rng(0).permutation(sum(sizes))
    cov, lagged = (
        linalg.block_diag(*pair)[order][:, order]
        for pair in zip(blocks(sizes[0], 0), blocks(sizes[1], 1), strict=True)
    )
    result = integrated_information(cov, lagged, "phi_tilde", "size")
    assert result.exact == exact
    assert abs(result.value) < 1e-11
    assert tuple(np.flatnonzero(order < sizes[0])) in result.partition


@pytest.mark.parametrize("normalise", NORMALISERS)
def test_the_search_nearly_always_finds_the_minimum(normalise):
    hits = []
    for seed in range(60):
        cov, lagged = blocks(2 + seed % 15, seed)
        exact = integrated_information_of(cov, lagged, SWEPT, normalise, "exact")
        found = integrated_information_of(cov, lagged, SWEPT, normalise, "search")
        hits += [found[measure].partition == exact[measure].partition for measure in SWEPT]
        assert not found["phi_ar"].exact
    assert np.mean(hits) >= 0.95


@pytest.mark.parametrize("measure", ["phi_star", "phi_g"])
def test_the_iterative_search_finds_the_minimum(measure):
    cov, lagged = blocks(7, 0)
    exact, found = (
        integrated_information(cov, lagged, measure, "size", how) for how in ("exact", "search")
    )
    assert (found.partition, found.exact) == (exact.partition, False)


def test_a_partition_of_many_parts():
    cov, lagged = blocks(6, 0)
    results = integrated_information_of(cov, lagged, MEASURES, partition=[[5, 2], [1], [4, 0, 3]])
    parts = ((0, 3, 4), (1,), (2, 5))
    assert {result.partition for result in results.values()} == {parts}
    for measure in SWEPT:
        assert results[measure].value == pytest.approx(literal.phi_at(cov, lagged, measure, parts))


@pytest.mark.parametrize("measure", MEASURES)
def test_cutting_every_link_of_a_ring_loses_all_its_information(measure):
    single = [[channel] for channel in range(8)]
    result = integrated_information(np.eye(8), 0.6 * RING, measure, partition=single)
    assert result.value == pytest.approx(-4 * np.log(1 - 0.6**2))


def test_the_entropy_check_agrees_with_enumeration():
    rng, verdicts = np.random.default_rng(0), []
    for _ in range(300):
        n = rng.integers(2, 10)
        sources = rng.standard_normal((n, rng.integers(1, n)))
        cov = sources @ sources.T + np.diag(10 ** rng.uniform(-4.5, -1, n))
        verdicts.append(literal.least_entropy(cov) > 0)
        assert entropy_normaliser_is_valid(cov) == verdicts[-1]
    assert 0.2 < np.mean(verdicts) < 0.8


def test_one_bad_pair_among_many_channels_rules_out_the_entropy_normaliser():
    cov = np.eye(40)
    cov[7, 31] = cov[31, 7] = 0.999
    assert integrated_information(cov, cov / 2).normalise == "size"
    with pytest.raises(NormaliserError, match=r"channels \[7, 31\].*normalise='size'"):
        integrated_information(cov, cov / 2, normalise="entropy")
    assert integrated_information(*blocks(4, 0)).normalise == "entropy"


def test_by_lag():
    model = random_var(5, 2, 0)
    autocov = model.autocovariance(4)
    values, partitions = zip(
        *(literal.phi(autocov[0], autocov[lag]) for lag in (1, 2, 4)), strict=True
    )
    for process in (model, autocov):
        result = integrated_information_by_lag(process, [1, 2, 4], normalise="size")
        assert_allclose([*result.values, result.total], [*values, sum(values)])
        assert (result.lags, result.partitions) == ((1, 2, 4), partitions)
    for lags, message in [
        ([], "at least one"),
        (3, "range"),
        ([0], "each lag"),
        ([5], "6 or more"),
    ]:
        with pytest.raises(DataError, match=message):
            integrated_information_by_lag(autocov, lags)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"measure": "phi_tilda"}, DataError, "Did you mean 'phi_tilde'"),
        ({"normalise": None}, DataError, "normalise must be one of"),
        ({"method": "sampled"}, DataError, "method must be one of .*'search'"),
        ({"lagged_cov": np.eye(4)}, DataError, r"lagged_cov must have cov's shape, \(3, 3\)"),
        ({"lagged_cov": 2 * np.eye(3)}, DataError, "do not form a positive definite"),
        ({"lagged_cov": np.eye(3)}, RankError, "The past predicts"),
        ({"cov": np.ones((3, 3))}, RankError, "^cov has 3 channels but rank 1"),
        ({"past_cov": np.ones((3, 3))}, RankError, "past_cov has 3 channels"),
        ({"cov": [[1]], "lagged_cov": [[0]]}, DataError, "at least 2 channels"),
        *(
            ({"partition": bad}, DataError, "each of the channels 0 to 2 once")
            for bad in ([[0, 1, 2]], [[0], [1]], [[0, 1], [1, 2]], [[0, 1, 2], []], [0, 1, 2])
        ),
        (
            {"cov": np.eye(50), "lagged_cov": np.eye(50) / 2, "method": "exact"},
            TooLargeError,
            r"50 channels would take about \d+ days. Use method='search'",
        ),
    ],
)
def test_errors(options, error, message):
    with pytest.raises(error, match=message):
        integrated_information(**{"cov": np.eye(3), "lagged_cov": np.eye(3) / 2} | options)

from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats

import dyncomplex as dc
from dyncomplex.errors import DataError
from peers import first_array, load_peer


@pytest.mark.parametrize(("order", "delay"), [(3, 1), (3, 4), (5, 1)])
def test_permutation_entropy_matches_antropy(order, delay):
    data, peer = load_peer("entropy_antropy")
    expected = peer[f"permutation_entropy_order{order}_delay{delay}"]["normalised"]
    assert_allclose(dc.permutation_entropy(data, order, delay), expected, atol=1e-8, rtol=0)
    if order == 3:
        assert_allclose(first_array("permutation_entropy", data, lag=delay), expected)


def test_ties_go_to_the_earlier_sample():
    x = np.random.default_rng(0).integers(3, size=500)
    counts = Counter(tuple(np.argsort(x[at : at + 4], kind="stable")) for at in range(497))
    expected = stats.entropy(list(counts.values()), base=24)
    assert_allclose(dc.permutation_entropy([x], order=4), expected)


@pytest.mark.parametrize("delay", [1, 3])
def test_wsmi_matches_mne_connectivity(delay):
    data, peer = load_peer("connectivity_mne")
    pairs, expected = tuple(np.transpose(peer["pairs"])), peer[f"wsmi_tau{delay}_unfiltered"]
    found = dc.weighted_symbolic_information(data, delay)
    assert_allclose(found[pairs], expected, atol=1e-8, rtol=0)
    assert_allclose(found, found.T)
    assert_allclose(first_array("wsmi", data, lag=delay), found)


def test_wsmi_of_filtered_data_is_the_published_form():
    data, peer = load_peer("connectivity_mne")
    filtered = signal.filtfilt(*signal.butter(6, 100 / 9, fs=100), data)
    found = dc.weighted_symbolic_information(filtered, 3)[tuple(np.transpose(peer["pairs"]))]
    assert_allclose(found, peer["wsmi_tau3_lowpass"], atol=1e-8, rtol=0)


def test_no_pattern_crosses_a_join():
    ramps = np.tile(np.arange(5.0), (20, 2, 1))
    assert not dc.permutation_entropy(ramps).any()
    trials = np.random.default_rng(0).standard_normal((30, 3, 10))
    assert_allclose(
        dc.weighted_symbolic_information(trials[::-1], 2),
        dc.weighted_symbolic_information(trials + np.arange(30)[:, None, None], 2),
    )


def test_mixed_sources_that_never_interact_have_some_wsmi():
    sources = dc.simulate.sample(dc.VAR(np.diag([0.9, 0.1]), np.eye(2)), 20_000)
    assert abs(dc.weighted_symbolic_information(sources)[0, 1]) < 0.002
    assert dc.weighted_symbolic_information([[1, 0.5], [0.5, 1]] @ sources)[0, 1] < -0.02


def test_impossible_patterns_are_refused():
    x = np.random.default_rng(0).standard_normal((1, 20))
    for call, message in (
        (lambda: dc.permutation_entropy(x, order=1), "at least 2"),
        (lambda: dc.permutation_entropy(x, order=11), "at most 10"),
        (lambda: dc.permutation_entropy(x, delay=10), "spans 21"),
        (lambda: dc.weighted_symbolic_information(x), "at least 2 channels"),
    ):
        with pytest.raises(DataError, match=message):
            call()


@pytest.mark.parametrize("gain", [-1, -0.6, 0.6])
@pytest.mark.parametrize("delay", [1, 3])
def test_one_rounded_source_shares_nothing_with_itself(gain, delay):
    source = np.random.default_rng(0).standard_normal(3000).cumsum()
    data = np.round([source, gain * source])
    assert dc.weighted_symbolic_information(data, delay)[0, 1] == 0
    assert first_array("wsmi", data, lag=delay)[0, 1] == 0


def test_wsmi_with_ties_is_the_definition_over_the_other_times_whatever_the_sign():
    source = np.random.default_rng(0).integers(8, size=501)
    data = np.array([source[1:], source[:-1]])
    triples = np.lib.stride_tricks.sliding_window_view(data, 3, axis=1).swapaxes(0, 1)
    pairs = [
        [tuple(np.argsort(x)) for x in xs] for xs in triples if all(len({*x}) == 3 for x in xs)
    ]
    first, second = (Counter(orders) for orders in zip(*pairs, strict=True))
    expected = sum(
        count * np.log(count * len(pairs) / (first[a] * second[b]))
        for (a, b), count in Counter(map(tuple, pairs)).items()
        if b not in (a, a[::-1])
    ) / (len(pairs) * np.log(6))
    for signs in ([[1], [1]], [[1], [-1]]):
        assert_allclose(dc.weighted_symbolic_information(data * signs)[0, 1], expected)
    with pytest.raises(DataError, match="too coarse for wSMI"):
        dc.weighted_symbolic_information(data % 2)

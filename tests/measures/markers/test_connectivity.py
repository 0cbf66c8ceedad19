import numpy as np
import pytest
from numpy.testing import assert_allclose

import dyncomplex as dc
from dyncomplex.errors import RecipeError
from dyncomplex.measures.markers.connectivity import debiased_wpli
from peers import arrays, first_array, load_peer


def test_it_matches_mne_connectivity_at_each_frequency_and_over_a_band():
    data, peer = load_peer("connectivity_mne")
    pairs, expected = tuple(np.transpose(peer["pairs"])), np.array(peer["wpli2_debiased"])
    bands = {f"at{index}": (freq, freq + 0.1) for index, freq in enumerate(peer["freqs"])}
    _, *each, alpha = arrays("wpli", data, bands=bands | {"alpha": (8, 12)}).values()
    assert_allclose([matrix[pairs] for matrix in each], expected.T, atol=1e-8, rtol=0)
    assert_allclose(alpha[pairs], expected.mean(axis=1), atol=1e-8, rtol=0)


def test_a_delay_gives_one_and_mixing_or_copying_none():
    x, y = np.random.default_rng(0).standard_normal((2, 10_001))
    found = first_array("wpli", [x[1:], x[:-1], x[1:] + y[1:], -3 * x[1:]])[0]
    assert found[1] > 0.99
    assert abs(found[2]) < 0.02
    assert found[3] == 0
    mixed = dc.simulate.mix(dc.VAR(np.diag([0.9, 0.1]), np.eye(2)), [[1, 0.5], [0.5, 1]])
    assert dc.simulate.true_values(mixed, "wpli", sfreq=100)["wpli"] == pytest.approx(0, abs=1e-12)


def test_a_band_between_two_frequencies_is_refused():
    with pytest.raises(RecipeError, match="Widen the band"):
        arrays("wpli", load_peer("connectivity_mne")[0], bands={"thin": (10.1, 10.2)})


@pytest.mark.parametrize(("coherency", "share_lost"), [(0, 0), (0.4, 1 / 3), (0.9, 0.02)])
def test_five_frames_fall_short_by_what_the_manual_says(coherency, share_lost):
    # Each frequency is a window of its own, with a quarter cycle between the channels.
    x, noise = np.random.default_rng(0).standard_normal((2, 200_000, 5, 2)) @ [1, 1j]
    y = 1j * coherency * x + np.sqrt(1 - coherency**2) * noise
    truth = (2 * coherency / (1 + coherency**2)) ** 2
    found = debiased_wpli(np.array([x, y]), np.ones(5))[0, 1]
    assert found == pytest.approx(truth * (1 - share_lost), abs=0.005)


def test_correlation_is_pearsons_also_with_more_channels_than_samples():
    data = np.random.default_rng(0).standard_normal((40, 30)).cumsum(axis=0)
    settings = {"tr": 2, "orientation": "channels x times", "preprocess": {"detrend": "constant"}}
    resampling = {"bootstrap": 8, "surrogates": 0}
    results = dc.analyze(data, measures=["correlation"], significance=resampling, **settings)
    expected = np.corrcoef(data)
    np.testing.assert_allclose(results.correlation_by_pair[0, 0], expected, atol=1e-12)
    assert results.value.item() == pytest.approx(expected[np.triu_indices(40, 1)].mean())

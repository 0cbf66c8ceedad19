"""Granger causality where the hidden lags are almost dependent."""

import decimal

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

import dyncomplex as dc
from dyncomplex.errors import DataError
from helpers import NO_RESAMPLING, UNFILTERED, random_var

FUNCTIONS = {
    "pairwise": dc.granger,
    "partial": dc.partial_granger,
    "group": lambda model: dc.group_granger(model, [2, 0], [1, 3]),
    "group partial": lambda model: dc.group_partial_granger(model, [3, 1], 0),
    "group density": lambda model: dc.group_causal_density(model, 2, 2).value,
    "spectral": lambda model: dc.spectral_granger(model, [0, 2, 10, 30, 50], 100),
    "band": lambda model: dc.band_granger(model, (1, 12), 100),
}
RESONANCE = [0.9 * np.exp(0.6j), 0.9 * np.exp(-0.6j)]


def filtered(model, poles):
    """Every channel through one all-pole filter, which changes no Granger causality."""
    taps = np.concatenate([np.eye(model.n_channels)[None], -model.coefs])
    product = np.apply_along_axis(np.convolve, 0, taps, np.poly(poles).real)
    return dc.VAR(-product[1:], model.noise_cov)


def low_passed():
    data = dc.simulate.sample(random_var(3, 2, seed=0), 6000)
    return signal.sosfilt(signal.butter(8, 0.15, output="sos"), data)[:, 1000:]


def kalman_granger(model, n_steps=1500):
    """The links from channel 0, by the textbook Kalman filter in 60 digits."""
    exact = np.vectorize(decimal.Decimal, otypes=[object])
    n, order = model.n_channels, model.order
    weights, noise = exact(model.coefs[:, :, 0].T), exact(model.noise_cov)
    errors = exact(np.zeros((order, order)))
    state = [0, *range(n, n + order - 1)]
    with decimal.localcontext(prec=60):
        for _ in range(n_steps):
            lagged = weights @ errors
            reduced = noise + lagged @ weights.T
            joint = np.block([[reduced, lagged], [lagged.T, errors]])
            for seen in range(1, n):
                joint = joint - np.outer(joint[seen], joint[seen]) / joint[seen, seen]
            errors = joint[np.ix_(state, state)]
        return np.log((reduced.diagonal() / noise.diagonal()).astype(float))[1:]


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize(
    "poles",
    [[0.8] * 4, [0.8] * 6, [0.8] * 8, [-0.95] * 4, [0.5] * 16, [0.999] * 2, RESONANCE * 4],
)
@pytest.mark.parametrize(("n", "order"), [(4, 2), (5, 1)])
def test_a_common_filter_changes_nothing(name, poles, n, order):
    model = random_var(n, order, seed=0)
    expected = FUNCTIONS[name](model)
    found = FUNCTIONS[name](filtered(model, poles))
    assert_allclose(found, expected, rtol=0, atol=1e-6 * np.nanmax(expected))


@pytest.mark.parametrize("order", [9, 13])
def test_fits_to_low_passed_data_match_exact_arithmetic(order):
    model = dc.fit_var(low_passed(), order)
    assert_allclose(dc.granger(model)[0, 1:], kalman_granger(model), rtol=1e-7)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_model_beyond_reach_is_refused(name):
    with pytest.raises(DataError, match=r"Rounding error decides .* Lower the order"):
        FUNCTIONS[name](filtered(random_var(4, 2, seed=0), [0.5] * 26))


def test_delayed_copies_are_refused_where_their_difference_is_lost():
    model = dc.VAR([[0, 0, 0], [1e8, 0, 0], [1e8, 0, 0]], np.eye(3))
    assert dc.granger(model)[0, 1] == pytest.approx(np.log(1e16))
    with pytest.raises(DataError, match="Remove such delayed copies"):
        dc.partial_granger(model)


def test_a_run_refuses_only_what_needs_the_links():
    settings = {
        "sfreq": 100,
        "var": {"order": 30},
        "windows": {"length": 25},
        "preprocess": UNFILTERED,
        "significance": NO_RESAMPLING,
    }
    with pytest.raises(DataError, match="Rounding error decides"):
        dc.analyze(low_passed(), measures=["cd"], **settings)
    results = dc.analyze(low_passed(), measures=["bcd"], **settings)
    assert np.isfinite(results.value).all()
    assert results.flags.str.contains("granger_rounded").all()
    assert results.granger.isnull().all()
    assert "Granger values lost in rounding" in results.concern_title

"""The bias that correction leaves is bounded. Channels are independent, so every truth is 0."""

import numpy as np
import pytest

import dyncomplex as dc

RESAMPLED = {"significance": {"bootstrap": 40, "surrogates": 0}, "controls": {"include": []}}


def independent(decay, n_channels, n_samples, rng):
    model = dc.VAR(decay * np.eye(n_channels), np.eye(n_channels))
    return dc.simulate.sample(model, n_samples, seed=rng)


@pytest.mark.statistical
def test_the_allowance_covers_what_is_left_without_dwarfing_it():
    rng = np.random.default_rng(0)
    data = {(f"s{n}", "slow"): independent(0.95, 8, 6000, rng) for n in range(16)}
    results = dc.analyze(data, sfreq=100, measures=["cn", "cn_proxy2"], **RESAMPLED)
    left, allowed = (
        results[name].mean(["subject", "state"]) for name in ("value_corrected", "bias_left")
    )
    assert ((allowed > left) & (allowed < 2 * left)).all()


def test_the_allowance_follows_the_channels_of_one_model_and_not_all_that_were_read():
    shares = []
    for n_regions in (6, 60):
        rng = np.random.default_rng(0)
        data = {(f"s{n}", "rest"): independent(0.8, n_regions, 150, rng) for n in range(12)}
        results = dc.analyze(
            data, tr=2.0, orientation="channels x times", measures=["cn"],
            channels={"subset_size": 6, "subsets": 2}, **RESAMPLED,
        )  # fmt: skip
        shares.append(results.bias_left.mean() / (results.value - results.value_corrected).mean())
    assert shares[1] == pytest.approx(shares[0], rel=0.5)

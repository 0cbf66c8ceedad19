"""The indices of quality against signals whose amplitude, bands, line and floor are known."""

import numpy as np
import pandas as pd
import pytest

import dyncomplex as dc
from dyncomplex.errors import RecipeError
from dyncomplex.stages.screen.indices import index_bands
from helpers import NO_RESAMPLING

QUICK = {"measures": ["cn"], "significance": NO_RESAMPLING, "controls": []}
SECONDS, N_CHANNELS = 64, 8


def white(sfreq, seed=0, seconds=SECONDS):
    return np.random.default_rng(seed).standard_normal((N_CHANNELS, round(seconds * sfreq)))


def tone(hertz, sfreq):
    """Of unit root mean square, with another phase in each channel."""
    times = np.arange(SECONDS * sfreq) / sfreq
    return np.sqrt(2) * np.sin(2 * np.pi * hertz * times + np.arange(N_CHANNELS)[:, None])


def quality(data, **settings):
    return dc.table(dc.analyze(data, **QUICK | settings), "quality")


@pytest.mark.parametrize("sfreq", [100, 128, 250])
def test_white_noise_gives_its_density_in_every_band(sfreq):
    (row,) = quality(3e-6 * white(sfreq), sfreq=sfreq).itertuples()
    density = 3e-6 * np.sqrt(2 / sfreq)
    assert row.amplitude == pytest.approx(density * np.sqrt(39), rel=0.02)
    assert row.muscle == pytest.approx(density * np.sqrt(10), rel=0.03)
    assert row.noise == pytest.approx(density, rel=0.03)
    assert row.clean_seconds == SECONDS
    assert np.isnan(row.motion)
    assert np.isnan(row.mains) == (sfreq == 100)


@pytest.mark.parametrize("line", [50, 60])
def test_each_tone_shows_in_its_own_index_whatever_the_filters(line):
    data = white(250) + 4 * tone(10, 250) + 2 * tone(35, 250) + 3 * tone(line, 250)
    data += 100 + np.linspace(0, 50, data.shape[1])
    filters = {"notch": line, "lowpass": 25}
    (row,) = quality(data, sfreq=250, preprocess=filters).itertuples()
    density = 2 / 250
    assert row.amplitude == pytest.approx(np.sqrt(16 + 4 + 39 * density), rel=0.01)
    assert row.muscle == pytest.approx(np.sqrt(4 + 10 * density), rel=0.01)
    assert row.noise == pytest.approx(np.sqrt(density), rel=0.03)
    # A Hann window of 2 s spreads a line over 0.75 Hz.
    assert row.mains == pytest.approx(1 + 9 / 0.75 / density, rel=0.1)


def test_channels_are_joined_by_their_geometric_mean():
    gains = 2.0 ** np.arange(N_CHANNELS)[:, None]
    plain, scaled = (quality(gain * white(128), sfreq=128) for gain in (1, gains))
    columns = ["amplitude", "muscle", "noise", "mains"]
    assert (scaled[columns] / plain[columns]).values[0] == pytest.approx([2**3.5] * 3 + [1])


def test_a_band_that_the_recordings_lack_has_no_index():
    assert index_bands(0, 34) == {"amplitude": (1, 34), "muscle": (24, 34), "noise": (25.5, 34)}
    (row,) = quality(white(64), sfreq=64).itertuples()
    assert np.isnan([row.muscle, row.mains]).all()
    assert row.amplitude == pytest.approx(np.sqrt(26 * 2 / 64), rel=0.02)
    with pytest.raises(RecipeError, match=r"'mains', which cannot be measured.*104 Hz"):
        quality(white(64), sfreq=64, compare={"covariates": ["mains"]})


def test_artefacts_and_flat_time_are_not_clean():
    data = white(128)
    data[:, 1280:1600] = 0
    data[:, 4000:4064] += 200 * np.hanning(64) * np.arange(1, N_CHANNELS + 1)[:, None]
    results = dc.analyze(data, sfreq=128, **QUICK)
    (row,) = dc.table(results, "quality").itertuples()
    spoilt = dc.table(results, "artefacts").duration_s.sum()
    assert spoilt >= 0.5
    assert row.clean_seconds == pytest.approx(SECONDS - 2.5 - spoilt)
    assert row.amplitude == pytest.approx(np.sqrt(39 * 2 / 128), rel=0.02)


def test_sessions_add_their_time_and_weigh_by_it():
    data = {("a", "1", "W"): white(128, 1, 20), ("a", "2", "W"): 16 * white(128, 2, 60)}
    (row,) = quality(data, sfreq=128).itertuples()
    assert row.clean_seconds == 80
    assert row.amplitude == pytest.approx(16**0.75 * np.sqrt(39 * 2 / 128), rel=0.02)


def test_fmri_has_the_mean_displacement_of_each_state_with_its_censored_volumes(tmp_path):
    moved = np.r_[np.nan, np.full(99, 0.1), np.tile([0.2] * 9 + [1.2], 10)]
    pd.DataFrame({"framewise_displacement": moved, "csf": white(1, 1, 200)[0]}).to_csv(
        tmp_path / "confounds.tsv", sep="\t", index=False, na_rep="n/a"
    )
    data = 5 * white(1, 0, 200) + np.arange(200)
    settings = {"tr": 2, "intervals": [[0, 200, "awake"], [200, 400, "deep"]]}
    table = quality(
        data,
        confounds=str(tmp_path / "confounds.tsv"),
        confound_columns=["csf"],
        censor_above={"framewise_displacement": 0.5},
        **settings,
    )
    assert table.motion.tolist() == pytest.approx([0.1, 0.3])
    assert table.clean_seconds.tolist() == [200, 180]
    assert table.amplitude.tolist() == pytest.approx([5, 5], rel=0.08)
    assert table[["muscle", "mains", "noise"]].isna().all(axis=None)
    assert quality(data, **settings).motion.isna().all()

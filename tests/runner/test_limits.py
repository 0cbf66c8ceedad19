"""Requests that would take minutes or gigabytes get a quick answer."""

import numpy as np
import pytest
from scipy.signal import freqz

import dyncomplex as dc
from dyncomplex.errors import RecipeError, TooLargeError
from dyncomplex.recipe.loading import read_settings
from dyncomplex.stages.preprocess.filters import Filters
from helpers import NO_RESAMPLING

QUICK = {"sfreq": 10, "measures": ["cn"], "significance": NO_RESAMPLING}


def noise():
    return np.random.default_rng(0).standard_normal((2, 600))


@pytest.fixture
def few_windows(monkeypatch):
    monkeypatch.setattr("dyncomplex.stages.plan.windows.MAX_WINDOWS", 40)


def test_too_many_windows_are_refused_before_any_file_is_hashed(tmp_path, monkeypatch, few_windows):
    for name in "abc":
        np.save(tmp_path / name, noise())
    with monkeypatch.context() as patch:
        patch.delattr("hashlib.file_digest")
        with pytest.raises(TooLargeError, match=r"90 windows.*Raise `windows.length`"):
            dc.analyze(tmp_path, windows={"length": 2}, **QUICK)
    assert dc.analyze(tmp_path, windows={"length": 5}, **QUICK).sizes["window"] == 36


def test_too_many_windows_in_memory_are_refused_before_the_scan(monkeypatch, few_windows):
    monkeypatch.delattr("dyncomplex.stages.plan.plan.check_quality")
    with pytest.raises(TooLargeError, match="60 windows"):
        dc.analyze({"a": noise(), "b": noise()}, windows={"length": 2}, **QUICK)


@pytest.mark.parametrize("line", ["{} = 1", "[{}]", "[[ {} ]]", "x = {{ y = 1, {} = 1 }}"])
@pytest.mark.parametrize("part", ["a", ' "a\\"" ', "'a.b'"])
def test_an_endless_key_is_refused(tmp_path, line, part):
    (tmp_path / "r.toml").write_text("seed = 1\n" + line.format(".".join([part] * 5000)))
    with pytest.raises(RecipeError, match=r"Line 2 .* dotted parts"):
        read_settings(tmp_path / "r.toml")


def test_many_dots_in_values_are_no_key(tmp_path):
    (tmp_path / "r.toml").write_text(f'a = {[1.5] * 100}\nb = "{"x." * 100}"')
    assert read_settings(tmp_path / "r.toml") == {"a": [1.5] * 100, "b": "x." * 100}


def test_endless_notches_are_refused_and_every_harmonic_of_the_mains_is_removed():
    with pytest.raises(RecipeError, match=r"20,000 frequencies.*its strong harmonics"):
        dc.analyze(noise(), preprocess={"notch": np.linspace(1, 3, 20_000)}, **QUICK)
    harmonics = np.arange(50.0, 1000, 50)
    taps = Filters(2000, notch=tuple(harmonics)).taps(2000)
    assert abs(freqz(taps, worN=harmonics, fs=2000)[1]).max() < 0.01
    assert abs(freqz(taps, worN=harmonics + 25, fs=2000)[1]) == pytest.approx(1, abs=0.01)


def test_days_of_exact_work_become_moments_with_the_advised_method():
    data = np.random.default_rng(0).standard_normal((42, 400))
    settings = {"sfreq": 100, "windows": {"length": 4}, "controls": []}
    settings["significance"] = {"bootstrap": 200, "surrogates": 0}
    with pytest.raises(TooLargeError, match=r'`measures\.method = "auto"`'):
        dc.analyze(data, measures={"include": ["cn"], "method": "exact"}, **settings)
    settings["significance"] = NO_RESAMPLING
    results = dc.analyze(data, measures={"include": ["cn"], "method": "auto"}, **settings)
    assert np.isfinite(results.cn).all() and not results.measure_exact.any()

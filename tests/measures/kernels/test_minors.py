import itertools
import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import literal
from dyncomplex.measures.kernels import minors
from dyncomplex.measures.kernels.minors import mean_and_stderr, mean_log_minors, sampled_sums
from dyncomplex.measures.kernels.simd import ROUGH_LOG_ERROR, WIDTH, load, log_abs, rough_log, store
from dyncomplex.utils.jit import kernel


def stack(count, n, kind):
    rng = np.random.default_rng([count, n])
    root = rng.standard_normal((count, n, 2 * n)).astype(kind)
    if kind is complex:
        root += 1j * rng.standard_normal(root.shape)
    return root @ root.conj().swapaxes(1, 2) / n


def expected(matrices):
    return np.array([literal.mean_log_minors(matrix) for matrix in matrices])


@kernel
def take_logs(rows):
    for row in range(len(rows)):
        store(rows, row, log_abs(load(rows, row)))


def test_the_vector_logarithm_matches_numpy():
    values = np.concatenate([np.geomspace(1e-300, 1e300, 4000), -np.linspace(0.5, 2, 4000)])
    logs = values.reshape(-1, WIDTH).copy()
    take_logs(logs)
    assert_allclose(logs.ravel(), np.log(np.abs(values)), rtol=1e-15)


def test_the_logarithm_in_single_precision_matches_numpy():
    values = np.geomspace(1e-37, 1e37, 4000, dtype=np.float32)
    take_logs(logs := values.reshape(-1, WIDTH).copy())
    assert_allclose(logs.ravel(), np.log(values.astype(float)), rtol=3e-7)


def test_the_rough_logarithm_keeps_within_its_stated_error():
    @kernel
    def take_rough_logs(rows):
        for row in range(len(rows)):
            store(rows, row, rough_log(load(rows, row)))

    values = np.concatenate([np.geomspace(1e-300, 1e300, 4000), np.linspace(1, 2, 4000)])
    take_rough_logs(logs := values.reshape(-1, WIDTH).copy())
    assert_allclose(logs.ravel(), np.log(values), rtol=0, atol=ROUGH_LOG_ERROR)


@pytest.mark.parametrize("ridge", [1, 1e-2, 1e-4, 1e-6, 1e-9])
def test_single_precision_errs_by_less_than_it_says(ridge):
    root = np.random.default_rng(0).standard_normal((9, 30, 20, 2)) @ [1, 1j]
    matrices, weights = root @ root.conj().mT / 40 + ridge * np.eye(30), np.full(9, 1 / 9)
    single, rounding = sampled_sums(matrices, weights, 8, 0, precision=np.complex64)
    error = np.abs(
        (single - weights @ mean_log_minors(matrices, exact=False, n_permutations=8)).mean()
    )
    assert np.isnan(rounding) or error < rounding
    assert (rounding < 1e-2) == (ridge >= 1e-4)


@pytest.mark.parametrize("kind", [float, complex])
@pytest.mark.parametrize("count", [1, 3, 9])
@pytest.mark.parametrize("n", [1, 2, 3, 4, 6, 7, 11, 12])
def test_the_sweep_equals_the_definition(n, count, kind):
    matrices = stack(count, n, kind)
    assert_allclose(mean_log_minors(matrices, exact=True)[0], expected(matrices), atol=1e-12)


def test_a_sweep_in_several_calls_equals_the_definition(monkeypatch):
    monkeypatch.setattr(minors, "_SUBSETS_PER_CALL", 2**14)
    matrices, fractions = stack(1, 16, float), []
    means = mean_log_minors(matrices, exact=True, progress=fractions.append)
    assert_allclose(means[0], expected(matrices), atol=1e-12)
    assert fractions == [0.25, 0.5, 0.75, 1]


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("scale", [1e-24, 1e24])
def test_extreme_pivots_neither_underflow_nor_overflow(scale, exact):
    matrices = stack(1, 18, complex)
    plain, scaled = (mean_log_minors(m, exact=exact) for m in (matrices, scale * matrices))
    assert_allclose(scaled, plain + np.arange(19) * np.log(scale), atol=1e-10)


@pytest.mark.parametrize("kind", [float, complex])
@pytest.mark.parametrize("n", [2, 3, 4, 7, 10, 41, 130])
def test_a_draw_is_the_minors_of_nested_subsets_and_their_complements(n, kind):
    matrices = stack(9, n, kind)
    draws = mean_log_minors(matrices, exact=False, n_permutations=3, seed=5)
    for draw, order in zip(draws, minors._half_orders(n, 3, 5)[:3], strict=True):
        for means, matrix in zip(draw, matrices, strict=True):
            for k in range(2, n // 2 + 1):
                parts = order[:k], np.setdiff1d(range(n), order[:k])
                logs = [literal.log_minors(matrix, part[None])[0] for part in parts]
                assert_allclose(means[[k, n - k]], np.mean(logs) if 2 * k == n else logs)
    for size in (1, n - 1, n):
        subsets = np.array(list(itertools.combinations(range(n), size)))
        exact = [literal.log_minors(matrix, subsets).mean() for matrix in matrices[-2:]]
        assert_allclose(draws[0][-2:, size], exact, atol=1e-10)
    assert not draws[..., 0].any()


@pytest.mark.parametrize("count", [1, 3])
def test_one_channel_can_be_sampled(count):
    draws = mean_log_minors(np.full((count, 1, 1), np.e), exact=False, n_permutations=3)
    assert_allclose(draws, np.broadcast_to([0, 1], (3, count, 2)), atol=1e-15)


def test_draws_do_not_depend_on_how_the_work_is_cut(monkeypatch):
    matrices = stack(9, 8, float)
    whole = mean_log_minors(matrices, exact=False, n_permutations=20)
    monkeypatch.setattr(minors, "_WORK_PER_CALL", 1)
    assert_array_equal(mean_log_minors(matrices, exact=False, n_permutations=20), whole)


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("shape", [(11,), (3, 11)])
def test_weights_sum_over_the_matrices(shape, exact):
    matrices, weights = stack(11, 6, complex), np.random.default_rng(0).random(shape)
    summed = mean_log_minors(matrices, weights=weights, exact=exact)
    assert_allclose(summed, weights @ mean_log_minors(matrices, exact=exact))


def test_mean_and_stderr():
    assert mean_and_stderr(np.array([1.0, 3.0])) == (2, 1)
    assert mean_and_stderr(np.array([4.0])) == (4, 0)


@pytest.mark.parametrize("user_cache_works", [True, False])
def test_a_kernel_runs_where_its_folder_cannot_be_written(tmp_path, user_cache_works):
    script = tmp_path / "script.py"
    script.write_text(
        "from dyncomplex.utils.jit import kernel\n"
        "@kernel\ndef double(x): return 2 * x\n"
        "print(double(21), double.stats.cache_path is not None)"
    )
    # A file in the place of a folder stops even a user whom permissions do not bind.
    (tmp_path / "__pycache__").touch()
    home = str(tmp_path / "home" if user_cache_works else script)
    env = os.environ | {"HOME": home, "XDG_CACHE_HOME": home, "NUMBA_CACHE_DIR": ""}
    done = subprocess.run([sys.executable, script], env=env, capture_output=True, text=True)
    assert done.stdout.split() == ["42", str(user_cache_works)], done.stderr

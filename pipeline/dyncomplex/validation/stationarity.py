"""The stationarity verdict spares stationary windows, and catches those that are not."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from dyncomplex import simulate
from dyncomplex.stages.estimate.windows import DIAGNOSTICS
from dyncomplex.utils.arrays import Array
from dyncomplex.validation.bench import Bench
from dyncomplex.validation.checks import Check, rate_check
from dyncomplex.validation.systems import independent, leaky_mixing
from dyncomplex.validation.trial import SFREQ, analyse_one
from dyncomplex.var.model import VAR

_N, _LENGTH = 8, 3000
Signal = Callable[[np.random.Generator], Array]


def _decay(persistence: float, rng: np.random.Generator, noise: str = "gaussian") -> Array:
    return simulate.sample(independent(np.full(_N, persistence)), _LENGTH, seed=rng, noise=noise)


def _rhythm(hertz: float, rng: np.random.Generator, radius: float = 0.95) -> Array:
    lags = [2 * radius * np.cos(2 * np.pi * hertz / SFREQ), -(radius**2)]
    data = simulate.sample(VAR(np.multiply.outer(lags, np.eye(_N)), np.eye(_N)), _LENGTH, seed=rng)
    return data / data.std(axis=1, keepdims=True)


def _switch(before: Signal, after: Signal, rng: np.random.Generator, noise: float = 0.0) -> Array:
    at = rng.integers(_LENGTH // 3, 2 * _LENGTH // 3)
    data = np.hstack([before(rng)[:, :at], after(rng)[:, at:]])
    return data + noise * rng.standard_normal(data.shape)


def _walk(rng: np.random.Generator) -> Array:
    return rng.standard_normal((_N, _LENGTH)).cumsum(axis=1)


_STATIONARY: dict[str, Signal] = {
    "white noise": partial(_decay, 0.0),
    "AR(1) 0.9, heavy tails": partial(_decay, 0.9, noise="student"),
    "AR(1) 0.99": partial(_decay, 0.99),
    "AR(1) 0.99, mixed": lambda rng: leaky_mixing(_N) @ _decay(0.99, rng),
    "1 Hz rhythm": partial(_rhythm, 1, radius=0.98),
    "10 Hz rhythm": partial(_rhythm, 10),
}
_CHANGING: dict[str, Signal] = {
    "threefold step": partial(_switch, partial(_decay, 0.9), lambda rng: 3 * _decay(0.9, rng)),
    "10 Hz to 2 Hz": partial(_switch, partial(_rhythm, 10), partial(_rhythm, 2)),
    "10 Hz to 2 Hz, in noise": partial(
        _switch, partial(_rhythm, 10), partial(_rhythm, 2), noise=0.5
    ),
    "random walk": _walk,
    "random walk, mixed": lambda rng: leaky_mixing(_N) @ _walk(rng),
}


def _is_flagged(case: str, seed: int) -> bool:
    data = (_STATIONARY | _CHANGING)[case](np.random.default_rng(seed))
    (span,) = analyse_one(
        data, seed, preprocess={"detrend": "linear"}, measures={"include": ["integration"]}
    ).spans
    return span.results.diagnostics[0, list(DIAGNOSTICS).index("stationary")] == 0


def check_stationarity_verdict(bench: Bench) -> Iterator[Check]:
    for case in _STATIONARY | _CHANGING:
        flagged = bench.repeat(f"Stationarity: {case}", bench.runs(quick=12), _is_flagged, case)
        if case in _STATIONARY:
            yield rate_check("flagged", case, "stationary", flagged, high=0.1)
        else:
            yield rate_check("flagged", case, "not stationary", flagged, low=0.9)

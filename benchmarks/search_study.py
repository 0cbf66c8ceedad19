"""How often the Phi search finds the exhaustive partition, and whether sampled errors are honest.

    DYNCOMPLEX_DATA=folder python benchmarks/search_study.py [--models 240] [--seed 0] [--write]

Half of the models are simulated, and half are fitted to the real recordings in that folder.
"""

import argparse
import os
import sys
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import mne
import numpy as np
from harness import publish, table
from scipy import io, signal
from threadpoolctl import threadpool_limits

from dyncomplex.errors import NormaliserError, RankError, UnstableModelError
from dyncomplex.measures.causality.bipartition import bipartition_causal_density
from dyncomplex.measures.complexity import neural_complexity
from dyncomplex.measures.phi.gaussian import integrated_information_of
from dyncomplex.measures.phi.partitions import IntegratedInformation
from dyncomplex.simulate import sample
from dyncomplex.stats.bootstrap import STRENGTH, draw_signs
from dyncomplex.var.covariance import LaggedCovariance, lagged_covariance_of
from dyncomplex.var.fit import fit_var
from dyncomplex.var.model import VAR, require_stable
from dyncomplex.var.moments import Moments
from dyncomplex.var.series import Series

SIMULATED = ("dense", "sparse", "modular", "ring")
# Where each kind of real recording lies, and the order fitted to it.
REAL = {
    "sleep_eeg/*.edf": 8,
    "eyes_eeg/*.edf": 6,
    "propofol_eeg/*.mat": 8,
    "propofol_fmri/*.npy": 1,
}
WINDOW = 2500
NORMALISERS = ("entropy", "entropy_raw", "size", "none")
TARGET = 0.95
Rows = tuple[list[list[object]], bool]
REPEATS = 10  # sampled estimates of each model


@dataclass(frozen=True)
class Case:
    real: bool
    model: VAR
    cov: np.ndarray
    lagged_cov: np.ndarray


def simulated_model(kind: str, n: int, rng: np.random.Generator) -> VAR:
    distance = np.abs(np.subtract.outer(np.arange(n), np.arange(n)))
    module = rng.integers(rng.integers(2, 5), size=n)
    links = {
        "dense": np.ones((n, n)),
        "sparse": rng.random((n, n)) < 0.2,
        "modular": np.where(module == module[:, None], 1, 0.2),
        "ring": (np.minimum(distance, n - distance) <= 2) | (rng.random((n, n)) < 0.03),
    }[kind]
    order = rng.integers(1, 4)
    coefs = links * rng.standard_normal((order, n, n))
    shrink = rng.uniform(0.5, 0.97) / VAR(coefs, np.eye(n)).spectral_radius
    mixing = np.eye(n) + rng.uniform(0, 0.3) * links * rng.standard_normal((n, n))
    return VAR(coefs * shrink ** np.arange(1, order + 1)[:, None, None], mixing @ mixing.T)


@cache
def recording(path: Path) -> np.ndarray:
    """The usable channels and samples of a file."""
    if path.suffix == ".npy":
        regions = np.load(path)
        regions = regions[np.isfinite(regions).all(axis=1) & regions.any(axis=1)]
        return regions[:, regions.any(axis=0)]
    if path.suffix == ".mat":
        return io.loadmat(path)["y"].T
    return mne.io.read_raw_edf(path, verbose="error").get_data()[:, :-200]


def fitted_model(folder: Path, pattern: str, n: int, rng: np.random.Generator) -> VAR:
    """A model of random channels in a random window of a random file."""
    paths = sorted(folder.glob(pattern))
    data = recording(paths[rng.integers(len(paths))])
    start = rng.integers(max(data.shape[1] - WINDOW, 1))
    window = data[rng.choice(len(data), n, replace=False), start : start + WINDOW]
    return fit_var(signal.detrend(window), REAL[pattern])


def cases(count: int, folder: Path, seed: int, sizes: range = range(12, 21)) -> Iterator[Case]:
    rng = np.random.default_rng(seed)
    kinds = [*SIMULATED, *REAL]
    made = 0
    while made < count:
        kind, n = kinds[made % len(kinds)], int(rng.choice(sizes))
        try:
            real = kind in REAL
            model = fitted_model(folder, kind, n, rng) if real else simulated_model(kind, n, rng)
            require_stable(model)
        except (RankError, UnstableModelError):
            continue  # No measure is defined for this draw, so draw again.
        lag = int(rng.choice([1, 1, 2, 5]))
        autocov = model.autocovariance(lag)
        yield Case(real, model, autocov[0], autocov[lag])
        made += 1


def search_rates(studied: list[Case], measures: list[str], normalisers: tuple[str, ...]) -> Rows:
    """A row for each measure and normaliser, and whether all reach the target."""
    hits = defaultdict(lambda: {False: [], True: []})
    for case in studied:
        for normalise in normalisers:
            try:
                exact, found = (
                    integrated_information_of(case.cov, case.lagged_cov, measures, normalise, how)
                    for how in ("exact", "search")
                )
            except NormaliserError:
                continue
            for measure in measures:
                hit = found[measure].partition == exact[measure].partition
                hits[measure, normalise][case.real].append(hit)
    rates, rows = [], []
    for (measure, normalise), by_source in sorted(hits.items()):
        rates.append(np.mean(by_source[False] + by_source[True]))
        counts = (f"{sum(found)} of {len(found)}" for found in by_source.values())
        rows.append([f"`{measure}`", f"`{normalise}`", *counts, f"{rates[-1]:.1%}"])
    return rows, min(rates) >= TARGET


def replicates(count: int, folder: Path, seed: int) -> Iterator[list[LaggedCovariance]]:
    """A window of 48 to 64 channels, simulated or real, followed by three bootstrap replicates."""
    rng, paths = np.random.default_rng(seed), sorted(folder.glob("eyes_eeg/*.edf"))
    for at in range(count):
        n = int(rng.integers(48, 65))
        if at % 2:
            data = recording(paths[rng.integers(len(paths))])[rng.choice(64, n, replace=False)]
        else:
            data = sample(simulated_model(rng.choice(SIMULATED), n, rng), WINDOW, seed=rng)
        series = Series.join([signal.detrend(data[:, :WINDOW])])
        weights = [None, *(1 + STRENGTH * draw_signs(series, 16, rng) for _ in range(3))]
        yield [lagged_covariance_of(Moments.of(series, (1, 0), w), 1) for w in weights]


def replicate_rates(windows: Iterator[list[LaggedCovariance]]) -> list[list[object]]:
    """How often each kind of search finds the weakest cut that any of five searches finds."""
    measures, hits = ["phi_ar", "phi_tilde"], []

    def search(joint: LaggedCovariance, **options: object) -> list[IntegratedInformation]:
        blocks = joint.cov, joint.lagged_cov, measures, "size", "search", joint.past_cov
        return list(integrated_information_of(*blocks, **options).values())

    for window, *others in windows:
        guesses = [phi.partition for phi in search(window)]
        for joint in others:
            found = [search(joint, guesses=guesses), *(search(joint, seed=s) for s in range(4))]
            scores = np.array([[x.value / min(map(len, x.partition)) for x in y] for y in found])
            hits.append(scores[:2] <= scores.min(axis=0) + 1e-12)
    counts = np.sum(hits, axis=0).T
    return [[f"`{name}`", len(hits), *own] for name, own in zip(measures, counts, strict=True)]


def honest_errors(name: str, estimate, counts: tuple[int, ...], studied: list[Case]) -> Rows:
    """How the errors compare with their stated size, and whether coverage is fair."""
    truth = np.array([estimate(case, "exact").value for case in studied] * REPEATS)
    rows, fair = [], True
    for count in counts:
        # No seed serves twice, so that the errors are independent.
        results = [
            estimate(case, "sampled", n_permutations=count, seed=seed)
            for seed, case in enumerate(studied * REPEATS)
        ]
        stderr = np.array([result.stderr for result in results])
        z = (np.array([result.value for result in results]) - truth) / stderr
        covered = np.mean(np.abs(z) < 1.96)
        fair &= abs(covered - 0.95) < 3 * np.sqrt(0.95 * 0.05 / len(z))
        spread = f"{np.median(stderr / truth):.2%}", f"{z.mean():.2f}", f"{z.std():.2f}"
        rows.append([name, count, *spread, f"{covered:.1%}"])
    return rows, fair


def complexity(case: Case, method: str, **sampling: int):
    return neural_complexity(case.cov, method, **sampling)


def density(case: Case, method: str, **sampling: int):
    return bipartition_causal_density(case.model, method, tolerance=1e-4, **sampling)


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=240)
    parser.add_argument("--iterative-models", type=int, default=24, help="for phi_star and phi_g")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--write", action="store_true")
    arguments = parser.parse_args()
    if "DYNCOMPLEX_DATA" not in os.environ:
        parser.error("set DYNCOMPLEX_DATA to the folder that holds recordings/")
    folder = Path(os.environ["DYNCOMPLEX_DATA"]) / "recordings"
    studied = list(cases(arguments.models, folder, arguments.seed))
    small = list(cases(arguments.iterative_models, folder, arguments.seed, range(10, 11)))
    searches = [search_rates(studied, ["phi_ar", "phi_tilde"], NORMALISERS)]
    if small:
        searches.append(search_rates(small, ["phi_star", "phi_g"], ("size",)))
    errors = [
        honest_errors("C_N", complexity, (200, 1000), studied),
        honest_errors("BCD", density, (64, 200), studied),
    ]
    found = "Measure", "Normaliser", "Simulated", "Real", "Found"
    spread = "Measure", "Permutations", "Median standard error", "Mean z", "SD of z", "Within 1.96"
    tables = {
        "search": table(found, (row for rows, _ in searches for row in rows)),
        "replicates": table(
            ("Measure", "Replicates", "From the window's cuts", "By the whole search"),
            replicate_rates(replicates(arguments.models // 3, folder, arguments.seed)),
        ),
        "sampling": table(spread, (row for rows, _ in errors for row in rows)),
    }
    print(*tables.values(), sep="\n\n")
    publish("evidence/checks.md", tables)
    return all(holds for _, holds in searches + errors)


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(not main())

"""dc.features against its peers and our array functions: python benchmarks/features.py

The peers are the extra ``benchmark``. Each side starts from the same simulated epochs.
"""

import sys
from collections.abc import Callable
from functools import partial

import antropy
import numpy as np
from harness import best_time, publish, table, with_peak_megabytes
from mne_features.feature_extraction import extract_features
from threadpoolctl import threadpool_limits

import dyncomplex as dc

SFREQ, ORDER = 250, 3
EDGES = np.array([0.5, 4, 8, 12, 16, 30, 45])
OURS = "Our array functions"
Baseline = Callable[[np.ndarray], object]
SECONDS = (2, 4)
HEADING = ("Measures", "Baseline", "Target", "Epochs of 2 s", "Epochs of 4 s")


def simulated_epochs(seconds: int) -> np.ndarray:
    samples = dc.simulate.Scalp(19).sample(
        1000 * seconds * SFREQ, dc.simulate.ScalpState(coupling=0.5)
    )
    return np.ascontiguousarray(samples.reshape(19, 1000, -1).swapaxes(0, 1))


def by_epoch(function: Callable[..., object], **options: object) -> Baseline:
    return lambda epochs: [function(epoch, **options) for epoch in epochs]


def by_mne_features(name: str, **options: object) -> Baseline:
    settings = {f"{name}__{key}": value for key, value in options.items()}
    return lambda epochs: extract_features(epochs, SFREQ, [name], settings)


def antropy_lz(epoch: np.ndarray) -> list[float]:
    return [antropy.lziv_complexity(row > row.mean(), normalize=True) for row in epoch]


def antropy_spectral_entropy(epoch: np.ndarray) -> np.ndarray:
    """With our frames of 2 s, or two of them to an epoch if it is shorter."""
    frame = min(2 * SFREQ, epoch.shape[1] // 2)
    return antropy.spectral_entropy(epoch, SFREQ, "welch", frame, normalize=True)


def main_measures(epoch: np.ndarray) -> list[float]:
    joint = dc.lagged_covariance(epoch)
    phi = dc.integrated_information(
        joint.cov, joint.lagged_cov, past_cov=joint.past_cov, normalise="size"
    )
    cn = dc.neural_complexity(dc.covariance(epoch))
    return [cn.value, dc.causal_density(dc.fit_var(epoch, ORDER)), phi.value]


# Our measures, the baseline's name, and the baseline.
RACES: list[tuple[list[str], str, Baseline]] = [
    (["lz"], "antropy", by_epoch(antropy_lz)),
    (["permutation_entropy"], "antropy", by_epoch(antropy.perm_entropy, normalize=True)),
    (["spectral_entropy"], "antropy", by_epoch(antropy_spectral_entropy)),
    (["spectral_entropy"], "mne-features", by_mne_features("spect_entropy")),
    (["band_power"], "mne-features", by_mne_features("pow_freq_bands", freq_bands=EDGES)),
    (["lz"], OURS, by_epoch(dc.lempel_ziv)),
    (["permutation_entropy"], OURS, by_epoch(dc.permutation_entropy)),
    (["spectral_exponent"], OURS, by_epoch(dc.spectral_exponent, sfreq=SFREQ)),
    (["wsmi"], OURS, by_epoch(dc.weighted_symbolic_information)),
    (["cn", "cd", "phi_ar"], OURS, by_epoch(main_measures)),
]


def ours(names: list[str], epochs: np.ndarray) -> object:
    measures = {"include": names, "normalise": "size"}
    return dc.features(epochs, measures, sfreq=SFREQ, order=ORDER, progress=False)


def main() -> bool:
    cohorts, rows = list(map(simulated_epochs, SECONDS)), []
    for names, peer, baseline in RACES:
        ours(names, cohorts[0][:2]), baseline(cohorts[0][:2])  # Both compile.
        target = 1 / 1.5 if peer == OURS else 5
        rows.append([", ".join(f"`{name}`" for name in names), peer, f"{target:.2g}"])
        for epochs in cohorts:
            with threadpool_limits(1):
                ratio = best_time(partial(baseline, epochs)) / best_time(
                    partial(ours, names, epochs)
                )
            rows[-1].append(f"{ratio:.1f}" + (", SHORT" if ratio < target else ""))
        print(*rows[-1], flush=True)
    few, many = (
        with_peak_megabytes(partial(ours, ["cn", "lz", "band_power"], cohorts[0][:count]))[1]
        for count in (250, 1000)
    )
    memory = (
        f"Beyond the data, memory peaks at {few:.1f} MB for 250 epochs and {many:.1f} for 1,000."
    )
    print(memory)
    publish("evidence/performance.md", {"features": f"{table(HEADING, rows)}\n\n{memory}"})
    return "SHORT" not in str(rows)


if __name__ == "__main__":
    sys.exit(not main())

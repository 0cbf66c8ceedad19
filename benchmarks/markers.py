"""The markers against the packages that offer them: python benchmarks/markers.py

The peers are the extra ``benchmark``. Each side starts from the same simulated samples.
"""

import itertools
import sys
import warnings

import antropy
import mne
import numpy as np
from harness import Race, best_time, publish, report
from mne_connectivity import wsmi
from scipy import signal, stats
from specparam import SpectralGroupModel
from threadpoolctl import threadpool_limits

import dyncomplex as dc
from dyncomplex.measures.markers.fourier import Spectrum
from dyncomplex.measures.markers.spectral import exponent_of

SFREQ = 250
warnings.filterwarnings("ignore", "Anti-aliasing disabled")  # Neither side filters.


def simulated_eeg(n_channels: int, n_samples: int) -> np.ndarray:
    """Mixed sources with a 1/f^1.5 spectrum and an alpha peak."""
    rng = np.random.default_rng(0)
    freqs = np.fft.rfftfreq(n_samples, 1 / SFREQ).clip(0.3)
    gain = freqs**-0.75 * 10 ** (0.4 * np.exp(-((freqs - 10) ** 2) / 2))
    sources = np.fft.irfft(np.fft.rfft(rng.standard_normal((n_channels, n_samples))) * gain)
    return (np.eye(n_channels) + 0.2 * rng.standard_normal((n_channels, n_channels))) @ sources


def atoms_from_local_values(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """As phyid works: a density at each sample for 15 marginals, local atoms, then their means."""
    four = stats.zscore(np.array([x[:-1], y[:-1], x[1:], y[1:]]), axis=1)
    cov = np.cov(four)
    surprise = {
        rows: -stats.multivariate_normal(cov=cov[np.ix_(rows, rows)]).logpdf(four[list(rows)].T)
        for size in range(1, 5)
        for rows in itertools.combinations(range(4), size)
    }
    # Redundant, the first, the second, and both.
    pasts, futures = (
        [[(0,), (1,)], [(0,)], [(1,)], [(0, 1)]],
        [[(2,), (3,)], [(2,)], [(3,)], [(2, 3)]],
    )
    local = {
        (a, b): surprise[a] + surprise[b] - surprise[a + b]
        for (a,) in pasts[1:]
        for (b,) in futures[1:]
    }
    sums = [
        min((local[each] for each in itertools.product(past, future)), key=np.mean)
        for past, future in itertools.product(pasts, futures)
    ]
    below = np.array([[1, 0, 0, 0], [1, 1, 0, 0], [1, 0, 1, 0], [1, 1, 1, 1]])
    return np.linalg.solve(np.kron(below, below), sums).mean(axis=1)


def our_atoms(data: np.ndarray) -> np.ndarray:
    atoms = np.array(list(dc.information_decomposition(data).atoms.values()))
    return atoms[:, *np.triu_indices(len(data), 1)].T


def mne_wsmi(epochs: mne.EpochsArray) -> np.ndarray:
    found = wsmi(epochs, kernel=3, tau=1, anti_aliasing=False, average=True, verbose=False)
    return found.get_data("dense").squeeze()[np.tril_indices(len(epochs.ch_names), -1)]


def welch(data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return signal.welch(data, SFREQ, nperseg=2 * SFREQ)


def specparam_exponents(freqs: np.ndarray, power: np.ndarray) -> np.ndarray:
    """With at most four peaks, which spares it fitting the noise."""
    model = SpectralGroupModel(
        peak_width_limits=(1, 8), max_n_peaks=4, min_peak_height=0.15, verbose=False
    )
    model.fit(freqs, power, freq_range=[1, 40])
    return model.get_params("aperiodic", "exponent")


def lempel_ziv_race(data: np.ndarray) -> Race:
    return Race(
        f"Lempel-Ziv, 19 channels, {data.shape[1]} samples",
        "antropy",
        lambda: dc.lempel_ziv(data),
        lambda: [antropy.lziv_complexity(x > x.mean(), normalize=True) for x in data],
        target=1,
    )


def exponent_race(data: np.ndarray, target: int) -> Race:
    """A short window's exponents are noisy on both sides, so their means are compared."""
    return Race(
        f"Spectra and exponents, 19 channels, {data.shape[1]} samples",
        "SciPy's Welch, then specparam",
        lambda: dc.spectral_exponent(data, SFREQ).mean(),
        lambda: specparam_exponents(*welch(data)).mean(),
        target=target,
        tolerance=0.15,
    )


def atlas_seconds() -> float:
    """The loop would take minutes here, so there is no race."""
    regions = simulated_eeg(400, 200)
    with threadpool_limits(1):
        return best_time(lambda: dc.information_decomposition(regions))


def races() -> list[Race]:
    data, long = simulated_eeg(19, 10 * SFREQ), simulated_eeg(19, 30 * SFREQ)
    epochs = mne.EpochsArray(data[None], mne.create_info(19, SFREQ, "eeg"), verbose=False)
    freqs, power = welch(long)  # Of 29 frames.
    return [
        Race(
            "All 16 atoms, 19 channels, 2500 samples",
            "a loop over pairs that averages local values",
            lambda: our_atoms(data),
            lambda: [atoms_from_local_values(*pair) for pair in itertools.combinations(data, 2)],
            target=300,
        ),
        lempel_ziv_race(data[:, :250]),
        lempel_ziv_race(data),
        Race(
            "wSMI, 19 channels, 2500 samples",
            "mne-connectivity",
            lambda: dc.weighted_symbolic_information(data)[np.tril_indices(19, -1)],
            lambda: mne_wsmi(epochs),
            target=10,
        ),
        Race(
            "Exponents of 19 given spectra",
            "specparam",
            lambda: exponent_of(Spectrum(power, SFREQ, 2 * SFREQ, 2 * SFREQ, 29**-0.5), (1, 40)),
            lambda: specparam_exponents(freqs, power),
            target=100,
            tolerance=0.15,
        ),
        exponent_race(data, 100),
        exponent_race(long, 1),  # Mostly the Fourier transforms, which both sides need.
    ]


if __name__ == "__main__":
    print(
        atlas := f"All 16 atoms of 400 regions and 200 volumes take {atlas_seconds() * 1e3:.0f} ms."
    )
    publish("evidence/performance.md", {"atlas": atlas})
    sys.exit(not report(races(), "markers"))

"""How far censoring alone moves the measures that need samples.

    python studies/censoring.py

All data are simulated. It writes docs/measured/censoring.csv.
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy import signal

import dyncomplex as dc

MEASURED = Path(__file__).parents[1] / "docs" / "measured"
N_RECORDINGS, N_CHANNELS, N_VOLUMES, GAP, TR = 500, 3, 340, 2, 2.0
PIECES = (60, 15)  # Their lengths. The run cuts every recording to what the shortest pieces leave.
MEASURES = {
    "include": [
        *("lz", "permutation_entropy", "entropy_rate", "spectral_exponent", "spectral_entropy"),
        *("band_power", "wsmi", "wpli", "cd_significant", "cd_weighted"),
    ],
    "bands": {"slow": [0.01, 0.08]},
}
EYE = np.eye(N_CHANNELS)

Draw = Callable[[np.random.Generator], np.ndarray]


def process(*coefs: np.ndarray) -> Draw:
    return lambda rng: dc.simulate.sample(dc.VAR(np.array(coefs), EYE), N_VOLUMES, seed=rng)


def band_passed(rng: np.random.Generator) -> np.ndarray:
    """White noise, filtered from 0.01 to 0.1 Hz before the run sees it, and far from its ends."""
    sections = signal.butter(2, [0.01, 0.1], "bandpass", fs=1 / TR, output="sos")
    noise = rng.standard_normal((N_CHANNELS, 3 * N_VOLUMES))
    return signal.sosfiltfilt(sections, noise)[:, N_VOLUMES:-N_VOLUMES]


SIGNALS = {
    "white": process(0 * EYE),
    "AR 0.5": process(0.5 * EYE),
    "AR 0.9": process(0.9 * EYE),
    "chain": process(0.5 * EYE + 0.4 * np.eye(N_CHANNELS, k=-1)),
    "rhythm": process(2 * 0.95 * np.cos(2 * np.pi * 0.05 * TR) * EYE, -(0.95**2) * EYE),
    "band-passed": band_passed,
}


def censored(data: np.ndarray, length: int) -> np.ndarray:
    """A run takes volumes that are all zero for censored ones."""
    return data * (np.arange(N_VOLUMES) % (length + GAP) < length)


def shifts(draw: Draw, rng: np.random.Generator) -> pd.DataFrame:
    """Each recording is measured unbroken and censored, so most of its chance cancels."""
    recordings = [draw(rng) for _ in range(N_RECORDINGS)]
    data = {
        (f"sim{index}", str(length)): censored(each, length)
        for index, each in enumerate(recordings)
        for length in (N_VOLUMES, *PIECES)
    }
    values = dc.analyze(
        data,
        tr=TR,
        measures=MEASURES,
        var={"order": 2},
        significance={"bootstrap": 0, "surrogates": 0},
        artefacts={"action": "ignore"},
        controls=[],
        compare={"contrasts": []},
        jobs=1,
    ).value.rename(state="piece")
    unbroken = values.sel(piece=str(N_VOLUMES), drop=True)
    change = values.drop_sel(piece=str(N_VOLUMES)) - unbroken
    spread = unbroken.std("subject", ddof=1)
    columns = {
        "n": change.count("subject"),
        "unbroken": unbroken.mean("subject"),
        "change": change.mean("subject"),
        "shift": change.mean("subject") / spread,
        "error": change.std("subject", ddof=1) / spread / np.sqrt(change.count("subject")),
    }
    return xr.Dataset(columns).to_dataframe(["measure", "piece"])[list(columns)]


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    table = pd.concat({name: shifts(draw, rng) for name, draw in SIGNALS.items()}, names=["signal"])
    table.to_csv(MEASURED / "censoring.csv", float_format="%.4g")

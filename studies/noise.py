"""How often unchanged coupling passes both controls, when it stands higher above steady noise.

    python studies/noise.py

All data are simulated. It writes docs/measured/noise.csv.
"""

from pathlib import Path

import numpy as np
import pandas as pd

import dyncomplex as dc

MEASURED = Path(__file__).parents[1] / "docs" / "measured"
N_COHORTS, N_SUBJECTS, N_SENSORS, N_SAMPLES = 20, 12, 6, 6000
GAINS = {"quiet": 1, "loud": 2}
# The coupling in both states, and the noise's standard deviation over the quiet signal's.
CASES = [(0.5, 0.05), (0.5, 0.2), (0.5, 0.5), (0, 0.5)]


def passes(coupling: float, noise: float, rng: np.random.Generator) -> pd.Series:
    """For each measure, whether one cohort's conclusion is changed coupling."""
    sources, recordings = dc.simulate.ScalpState(coupling=coupling), {}
    for subject in range(N_SUBJECTS):
        head = dc.simulate.Scalp(N_SENSORS, sensor_noise=0, seed=rng)
        signals = {state: head.sample(N_SAMPLES, sources, seed=rng) for state in GAINS}
        for state, signal in signals.items():
            steady = noise * signals["quiet"].std() * rng.standard_normal(signal.shape)
            recordings[f"sim{subject}", state] = GAINS[state] * signal + steady
    results = dc.analyze(
        recordings,
        sfreq=100,
        measures=["cd", "bcd", "irreversibility"],
        windows={"pool": True, "time_course": False},
        significance={"surrogates": 0},
        artefacts={"action": "ignore"},
        controls=["spectrum", "mixing"],
    )
    return dc.table(results, "findings").set_index("measure").conclusion == "coupling"


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    rows = (
        {"coupling": coupling, "noise": noise, "cohorts": N_COHORTS}
        | dict(pd.DataFrame(passes(coupling, noise, rng) for _ in range(N_COHORTS)).sum())
        for coupling, noise in CASES
    )
    pd.DataFrame(rows).to_csv(MEASURED / "noise.csv", index=False)

"""Does noise that is added to half of real N2 sleep pass for changed coupling?

    python studies/noise.py

Each sleeper's N2 is cut in two, and white noise is added to each channel of the second half. The
settings are those of sleep_eeg_notched.toml. It writes docs/measured/noise.csv.
"""

import tomllib
from pathlib import Path

import mne
import numpy as np
import pandas as pd

import dyncomplex as dc

STUDIES = Path(__file__).parent
MEASURED = STUDIES.parent / "docs" / "measured"
SETTINGS = tomllib.loads((STUDIES / "sleep_eeg_notched.toml").read_text(encoding="utf-8"))
CONTROLS = ["spectrum_verdict", "mixing_verdict", "noise_verdict", "noise_share"]


def findings(microvolts: float, reference: str) -> pd.DataFrame:
    rng, halves = np.random.default_rng(0), {}
    for path in sorted((STUDIES / "data" / "sleep_eeg").glob("*_N2.edf")):
        raw = mne.io.read_raw_edf(path, verbose="error").pick(SETTINGS["channels"]["include"])
        clean, noisy = np.array_split(raw.get_data(), 2, axis=1)
        noisy += 1e-6 * microvolts * rng.standard_normal(noisy.shape)
        for state, data in (("clean", clean), ("noisy", noisy)):
            subject = path.stem.removesuffix("_N2")
            halves[subject, state] = mne.io.RawArray(data, raw.info, verbose="error")
    results = dc.analyze(
        halves,
        channels={"reference": reference} if reference == "average" else {},
        preprocess=SETTINGS["preprocess"],
        artefacts=SETTINGS["artefacts"],
        windows={"pool": True, "time_course": False},
        measures=["cd", "bcd", "irreversibility"],
        controls=["pooled", "artefacts", "spectrum", "mixing", "noise"],
        significance={"surrogates": 0},
        jobs=1,
    )
    table = dc.table(results, "findings")[["measure", "p_adjusted", *CONTROLS, "conclusion"]]
    return table.assign(microvolts=microvolts, reference=reference)


if __name__ == "__main__":
    trials = [findings(1, "as recorded"), findings(1, "average")]
    pd.concat(trials).to_csv(MEASURED / "noise.csv", index=False, float_format="%.6g")

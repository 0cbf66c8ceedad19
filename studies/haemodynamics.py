"""How much of a false difference does blind deconvolution remove?

    python studies/haemodynamics.py

The simulated BOLD of Schwab et al. (2017) has the same five links in two conditions, which differ
only in the regions' haemodynamic delays. So every difference between them is false. The summary
goes to docs/measured/haemodynamics.csv, from which `make docs` fills the page of studies.
"""

from pathlib import Path

import pandas as pd
from scipy.io import loadmat

import dyncomplex as dc

ROOT = Path(__file__).parents[1]
FILES = {"unequal": "Inj1_F32", "alike": "Inj0_F1"}
COLUMNS = ["measure", "estimate", "ci_low", "ci_high", "p_adjusted", "conclusion"]


def findings(deconvolve: bool) -> pd.DataFrame:
    cohort = {}
    for state, name in FILES.items():
        path = ROOT / "studies" / "data" / "hrf_offsets" / f"Nn5_TR2_Noise01_HRF1_Mod1_{name}.mat"
        for subject, series in enumerate(loadmat(path)["gfy2s"].T):
            cohort[subject, state] = series
    results = dc.analyze(
        cohort,
        tr=2,
        preprocess={"deconvolve": deconvolve},
        measures=["correlation", "synergy", "cn", "cd", "bcd", "irreversibility"],
        significance={"bootstrap": 100, "surrogates": 0},
    )
    table = dc.table(results, "findings")[COLUMNS]
    return table.assign(
        effect_size=results.effect_size.values[0],
        level=results.value_corrected.sel(state="alike").mean("subject").values,
        deconvolve=deconvolve,
    )


if __name__ == "__main__":
    both = pd.concat([findings(False), findings(True)])
    both.to_csv(ROOT / "docs" / "measured" / "haemodynamics.csv", index=False, float_format="%.6g")
    print(both.to_string(index=False))

"""
A night that nobody has scored
==============================

A model can score the stages of a night that has no hypnogram. This needs the ``staging`` extra.
The hour of EEG here is simulated, and only roughly like sleep.
"""

# %%
# Simulate the night
# ------------------
# Wake has an alpha rhythm, N2 has spindles, and N3 has large slow waves.

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import signal

import dyncomplex as dc

rng, times = np.random.default_rng(0), np.arange(60_000) / 100


def rhythm(low, high, microvolts):
    band = signal.butter(2, [low, high], "band", fs=100, output="sos")
    samples = signal.sosfilt(band, rng.standard_normal(len(times)))
    return microvolts * samples / samples.std()


def ten_minutes(stage):
    background = signal.lfilter([3], [1, -0.95], rng.standard_normal(len(times)))
    if stage == "W":
        return background + rhythm(8, 12, 12) + rhythm(15, 45, 7)
    spindles = rhythm(12, 14, 15) * (times % 10 < 1.5)
    return background + spindles + rhythm(0.5, 2, 45 if stage == "N3" else 12)


eeg = np.hstack([ten_minutes(stage) for stage in ("W", "N2", "N3", "N3", "N2", "W")])

# %%
# Score it, and give the hypnogram back
# -------------------------------------
# The run writes the stages to a file, with ``?`` for those in doubt. Correct that file in any
# spreadsheet, and give it as ``labels``. Unchanged, it gives the same values.

settings = {"sfreq": 100, "unit": "uV", "measures": ["lz", "permutation_entropy"]}
settings["significance"] = {"bootstrap": 0, "surrogates": 0}  # To be quick.
with tempfile.TemporaryDirectory() as out:
    staged = dc.analyze(eeg[None], staging="yasa", out=out, **settings)
    (hypnogram,) = Path(out).glob("hypnograms/*.csv")
    print(pd.read_csv(hypnogram).stage.value_counts())
    labelled = dc.analyze(eeg[None], labels=hypnogram, **settings)
print("The same values:", staged.value.equals(labelled.value))

plt.figure(dc.report.plot_time_course(staged))

# %%
# What may be concluded
# ---------------------
# These stages are model-labelled, and a paper must say so. The model tells them apart by band power
# and permutation entropy, among other features, so a difference in those is circular. The run
# raises a concern about both points. The model also errs: the last ten minutes are all wake.

print(staged.concern_title.values)

plt.show()

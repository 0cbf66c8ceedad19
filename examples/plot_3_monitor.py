"""
An operation against a depth monitor
====================================

How well do the usual markers follow a monitor's index? Six simulated operations have one EEG
channel, which slows as the index falls, and goes into burst suppression below 30.
"""

# %%
# Simulate the operations
# -----------------------
# The monitor shows each value 20 s late, as real ones do.

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.signal import lfilter

import dyncomplex as dc

rng, seconds = np.random.default_rng(0), np.arange(1200)
cohort, logs = {}, {}
for subject in (f"sim{number}" for number in range(1, 7)):
    index = np.interp(seconds, [60, 300, 600, 900, 1150], [95, 45, rng.uniform(5, 15), 45, 90])
    poles = np.interp(index[::5], [50, 95], [0.93, 0.6])  # No slower below 50.
    eeg = np.hstack([lfilter([8], [1, -pole], rng.standard_normal(500)) for pole in poles])
    is_flat = (np.arange(eeg.size) % 700 / 700) < np.repeat((30 - index) / 30, 100)
    cohort[subject, "operation"] = np.where(is_flat, rng.standard_normal(eeg.size), eeg)[None]
    logs[subject] = pd.DataFrame({"time": seconds + 20, "bis": index})

# %%
# Follow the index
# ----------------
# Suppression is defined in microvolts, and an array has no unit, so we give it. For an index that
# is a variable or channel of the recording's own file, leave out ``regressors``.

results = dc.analyze(
    cohort,
    sfreq=100,
    unit="uV",
    regressors=logs,
    regressor_delay=20,
    measures=["permutation_entropy", "spectral_edge", "suppression_ratio"],
    compare={"trends": ["bis"]},
    controls=[],
    significance={"bootstrap": 0, "surrogates": 0},  # To be quick.
)
plt.figure(dc.report.plot_spectrogram(results, subject="sim1"))
plt.figure(dc.report.plot_tracking(results))

# %%
# What may be concluded
# ---------------------
# Prediction probability, Pk, is 1 for a measure that always rises with the index, 0 for one that
# always falls, and 0.5 by chance. The spectral edge rises with the index, but has a plateau below
# 50. Permutation entropy turns round, because the suppressed EEG is mostly noise, and so one value
# of it stands for two depths. The run warns of the burst suppression.

print(dc.table(results, "tracking").round(2).to_string(index=False))
print(results.concern_title.values)

plt.show()

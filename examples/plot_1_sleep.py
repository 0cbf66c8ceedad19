"""
Wake against sleep, from raw files
==================================

Do wake and deep sleep differ in complexity? We start from what a sleep laboratory has: an EDF file
and a hypnogram for each subject. These eight are simulated, with links between the channels that
weaken in N3, and noise that the channels share more.
"""

# %%
# Name the files
# --------------
# ``{subject}`` matches any text, and pairs each recording with its hypnogram.

from pathlib import Path

import matplotlib.pyplot as plt

import dyncomplex as dc

here = Path(__file__).resolve().parent if "__file__" in globals() else Path.cwd()
folder = here.parent / "sample_data" / "sleep"

results = dc.analyze(
    folder / "{subject}.edf",
    labels=folder / "{subject}_hypnogram.txt",
    artefacts={"action": "drop"},
    windows={"pool": True},  # One model of all of a subject's windows in a state.
    measures=["cn", "cd", "spectral_exponent"],
    compare={"contrasts": [["W", "N3"]]},
    significance={"bootstrap": 20, "surrogates": 0},  # Fewer than the defaults, to be quick.
)
print(results.n_windows.to_pandas())

# %%
# Look at one night, then at everyone
# -----------------------------------
# Add ``out="results"`` above to get all the figures in a report, and the tables as CSV files.

plt.figure(dc.report.plot_time_course(results, subject="sim01"))
plt.figure(dc.report.plot_states(results))

# %%
# What may be concluded
# ---------------------
# The findings table has a row for each question and measure, with a ``conclusion``. A significant
# difference is changed ``coupling`` only if it survives the spectrum, mixing and noise controls,
# and nothing else speaks against it. Neural complexity, ``cn``, never can be, since mixing alone
# can give any value of it.
#
# Here all three measures differ, and none shows changed coupling. The links did weaken, but the
# noise changed too, and these data cannot tell the fall in causal density, ``cd``, from that. The
# summary says the same in words.

findings = dc.table(results, "findings")
columns = ["measure", "estimate", "ci_low", "ci_high", "p_adjusted", "conclusion"]
print(findings[columns].round(3).to_string(index=False))
print(dc.summary(results))

plt.show()

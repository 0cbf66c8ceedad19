"""
Other choices, and the power spectrum
=====================================

Does a finding outlast other reasonable settings, and does it add anything to the power spectrum? We
simulate ten people whose sources are more strongly coupled awake than asleep. Their EEG is also a
little slower asleep.
"""

# %%
# Run the study and its variations
# --------------------------------
# The settings outside ``vary`` are the analysis that is tested. Every combination of the values in
# ``vary`` is then run too.

import matplotlib.pyplot as plt

import dyncomplex as dc

states = {
    "W": dc.simulate.ScalpState(coupling=0.5),
    "N3": dc.simulate.ScalpState(slowing=0.05),
}
results = dc.analyze(
    dc.simulate.scalp_cohort(10, states, seconds=60, channels=6),
    measures=["bcd", "irreversibility", "lz"],
    windows={"pool": True},
    significance={"bootstrap": 0, "surrogates": 0},  # To be quick.
    compare={"decode": True},
    vary={"channels.reference": [False, "average"], "var.order": ["hqc", 1]},
)
print(dc.summary(results))

# %%
# The specification curve
# -----------------------
# Each mark is one variation, and its choices stand below it. The variations share their data, so
# they describe the finding and do not test it again.

plt.figure(dc.report.plot_variations(results))

# %%
# What each measure adds
# ----------------------
# A classifier tells the states apart in people whom it has not seen, first from the band powers and
# the spectral exponent, and then with a measure as well. Irreversibility raises the area under its
# ROC curve. Lempel-Ziv complexity does not, since here it only restates the spectrum. Nor does
# bipartition causal density, although it shows changed coupling: coupling shapes the spectrum too,
# and in windows of ten seconds this measure is too noisy to add to that.

decoding = dc.table(results, "decoding").set_index("measure")
print(decoding[["auc_spectrum", "auc_with", "gain", "p_adjusted"]].round(3))

plt.show()

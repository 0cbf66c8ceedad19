"""
fMRI: from regions to networks
==============================

Are networks less integrated under anaesthesia? Each of eight simulated subjects has a table of 20
regions and 200 volumes, awake and under propofol. The regions belong to four networks in a chain,
whose coupling is weaker under propofol, and the same in both directions.
"""

# %%
# Reduce the regions
# ------------------
# A few hundred volumes support about ten variables, so we average the regions of each network.
# Volumes that are all zero count as censored, and all recordings are cut to one length.

from pathlib import Path

import matplotlib.pyplot as plt

import dyncomplex as dc

here = Path(__file__).resolve().parent if "__file__" in globals() else Path.cwd()
folder = here.parent / "sample_data" / "anaesthesia_fmri"
networks = {name: [f"{name}{region}" for region in range(1, 6)] for name in "ABCD"}

results = dc.analyze(
    folder / "{subject}_{state}.csv",
    tr=2.0,
    channels={"groups": networks},
    windows={"pool": True},
    measures=["cn", "cd", "phi_ar"],
    compare={"contrasts": [["awake", "propofol"]]},
    significance={"bootstrap": 20, "surrogates": 0},  # Fewer than the defaults, to be quick.
)
print("Volumes used of each recording:", results.n_samples.values.min())

plt.figure(dc.report.plot_states(results))
plt.figure(dc.report.plot_controls(results))

# %%
# What may be concluded
# ---------------------
# A significant difference in ``cn`` that survives the spectrum control shows that the networks'
# correlations changed. It does not show why. Coupling that is equal in both directions, as here,
# cannot be told from a shared signal, so it should not pass the mixing control. In real fMRI,
# unequal haemodynamic delays can pass it, so the conclusion is ``haemodynamics`` at best. An
# inconclusive measure has not been shown to stay the same: read its interval.
#
# Here ``cn`` and ``cd`` fall under propofol, and ``phi_ar`` rises. All survive the spectrum control
# and none the mixing control, so a true change of coupling goes unproven.

findings = dc.table(results, "findings")
columns = ["measure", "estimate", "p_adjusted", "spectrum_verdict", "mixing_verdict", "conclusion"]
print(findings[columns].round(3).to_string(index=False))

plt.show()

"""
fMRI: which networks change?
============================

Each of eight simulated subjects has a table of 20 regions and 200 volumes, awake and under
propofol. The regions belong to four networks in a chain. The coupling between neighbouring networks
is weaker under propofol, and the same in both directions.
"""

# %%
# Ask by network
# --------------
# A table gives each region its network, and here some invented coordinates. Volumes that are all
# zero count as censored, and ``"all"`` covers each scan with windows of one length.

from pathlib import Path

import matplotlib.pyplot as plt

import dyncomplex as dc

here = Path(__file__).resolve().parent if "__file__" in globals() else Path.cwd()
data = here.parent / "sample_data"

results = dc.analyze(
    data / "anaesthesia_fmri" / "{subject}_{state}.csv",
    tr=2.0,
    channels={"table": data / "anaesthesia_fmri_regions.csv", "by": "network"},
    windows={"length": "all"},
    measures=["correlation", "synergy", "redundancy"],
    significance={"bootstrap": 20, "surrogates": 0},  # Fewer than the defaults, to be quick.
)

plt.figure(dc.report.plot_networks(results))

# %%
# What may be concluded
# ---------------------
# Correlations fall between the networks under propofol, and not within them. That does not show
# why. Coupling that is equal in both directions, as here, cannot be told from a shared signal, so
# it should not pass the mixing control. In real fMRI, unequal haemodynamic delays can pass it, so
# the conclusion is ``haemodynamics`` at best. An inconclusive network has not been shown to stay
# the same: read its interval.

table = dc.table(results, "by_network").query("source == 'A'")
columns = ["measure", "source", "target", "estimate", "p_adjusted", "conclusion"]
print(table[columns].round(3).to_string(index=False))

# %%
# Single regions
# --------------
# A region's synergy is its mean with all other regions. The first row ranks the regions by that
# and by redundancy, and shows the difference of the ranks. These maps are not tested.

plt.figure(dc.report.plot_regions(results))

plt.show()

"""
Depth of anaesthesia
====================

Does a measure follow the dose? Eight simulated subjects are recorded at four concentrations of a
drug that both weakens the links between sources and slows the EEG.
"""

# %%
# Give each state a dose
# ----------------------
# A design table has a row for each subject and state, so doses may differ between subjects.

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import dyncomplex as dc

doses = {"awake": 0, "dose 1": 1, "dose 2": 2, "dose 3": 3}
states = {
    name: dc.simulate.ScalpState(coupling=0.9 - 0.3 * dose, slowing=0.25 * dose)
    for name, dose in doses.items()
}
cohort = dc.simulate.scalp_cohort(8, states, seconds=40, channels=6, seed=0)
design = pd.DataFrame(list(cohort), columns=["subject", "state"])
design["dose"] = design.state.map(doses)
print(design.head())

# %%
# Test the slopes
# ---------------
# Each subject gets a slope of their own, and the test is over subjects. The controls match all of
# a subject's doses to one another. We also contrast the two ends of the range.

with tempfile.TemporaryDirectory() as folder:
    table = Path(folder) / "doses.csv"
    design.to_csv(table, index=False)
    results = dc.analyze(
        cohort,
        design={"table": table},
        windows={"pool": True, "time_course": False},
        measures=["bcd", "phi_ar", "spectral_exponent"],
        compare={"trends": ["dose"], "contrasts": [["awake", "dose 3"]]},
        significance={"bootstrap": 20, "surrogates": 0},  # Fewer than the defaults, to be quick.
    )

plt.figure(dc.report.plot_states(results))
plt.figure(dc.report.plot_trend(results, trend="dose"))

# %%
# What may be concluded
# ---------------------
# A significant slope shows that a measure follows the dose within subjects, for whatever reason:
# the spectral exponent, which knows nothing of coupling, can do so too. Say that coupling follows
# the dose only where the trend concludes ``coupling``.
#
# Here ``bcd`` falls with the dose and survives every control. The exponent rises, and ``phi_ar`` is
# inconclusive, whatever its controls say. The summary gives both questions as one grid.

findings = dc.table(results, "findings")
columns = ["kind", "measure", "estimate", "ci_low", "ci_high", "p_adjusted", "conclusion"]
print(findings[columns].round(3).to_string(index=False))
print(dc.summary(results))

plt.show()

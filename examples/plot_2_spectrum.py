"""
Is my effect only the spectrum?
===============================

Sleep and anaesthesia slow the EEG, and slowing alone moves most measures of complexity. Here we
simulate one change that is only spectral and one that is a loss of coupling, and see whether
the controls tell them apart.
"""

# %%
# Simulate both changes
# ---------------------
# In ``slower``, the sources are coupled as in the baseline, and every electrode is low-passed by
# the same filter. In ``uncoupled`` there is no filter, and no source drives another.

import matplotlib.pyplot as plt

import dyncomplex as dc

states = {
    "baseline": dc.simulate.ScalpState(coupling=0.8),
    "slower": dc.simulate.ScalpState(coupling=0.8, slowing=0.9),
    "uncoupled": dc.simulate.ScalpState(),
}
cohort = dc.simulate.scalp_cohort(10, states, seconds=60, channels=6, seed=0)

results = dc.analyze(
    cohort,
    windows={"pool": True, "time_course": False},
    measures=["bcd", "phi_ar"],
    compare={"contrasts": [["baseline", "slower"], ["baseline", "uncoupled"]]},
    significance={"bootstrap": 20, "surrogates": 0},  # Fewer than the defaults, to be quick.
)
plt.figure(dc.report.plot_states(results))

# %%
# See what the controls leave
# ---------------------------
# The spectrum control gives a subject's two states the same power spectra, and estimates the
# difference again. The mixing control keeps only what volume conduction could not give. The noise
# control asks whether that part remains once the states have equal sensor noise.

plt.figure(dc.report.plot_controls(results))

# %%
# What may be concluded
# ---------------------
# A small p-value does not tell the two changes apart, but the share that is left with spectra
# matched does. "Removed" means that the data cannot tell a difference from that cause. It does not
# show that coupling stayed the same.
#
# Here slowing alone moves ``phi_ar``, and the spectrum control removes that. It does not move
# ``bcd``, whose fall with the loss of coupling survives every control. The mixing control removes
# ``phi_ar``'s difference even in ``uncoupled``, where coupling did change.

findings = dc.table(results, "findings")
columns = ["state_b", "measure", "p_adjusted", "spectrum_share", "mixing_verdict", "conclusion"]
print(findings[columns].round(3).to_string(index=False))

plt.show()

"""
My own measure
==============

Does my measure see coupling, or only volume conduction? A function of one window becomes a
measure like any other, with bias correction, tests and controls. We write two, and try them on
simulated heads in which we know what changed.
"""

# %%
# Declare the measures
# --------------------
# ``needs`` says what the function reads. Channels come standardised.

import matplotlib.pyplot as plt
import numpy as np

import dyncomplex as dc


@dc.measure(label="Mean squared correlation", needs={"covariance"})
def correlation(window):
    sd = np.sqrt(np.diag(window.cov))
    return np.mean((window.cov / np.outer(sd, sd))[np.triu_indices(len(sd), 1)] ** 2)


@dc.measure(label="Lagged asymmetry", needs={"joint"}, lags=[2], signed=False)
def asymmetry(window):
    """How far one channel's lead over another is from the other's over it."""
    lagged = window.joint(2).lagged_cov
    return np.mean((lagged - lagged.T) ** 2)


# %%
# Try them on known changes
# -------------------------
# In ``louder`` the slow sources are three times as large, and still no source drives another. In
# ``coupled``, half of them follow the others.

states = {
    "baseline": dc.simulate.ScalpState(),
    "louder": dc.simulate.ScalpState(loudness=3),
    "coupled": dc.simulate.ScalpState(coupling=0.8),
}
results = dc.analyze(
    dc.simulate.scalp_cohort(10, states, seconds=60, channels=6, seed=0),
    windows={"pool": True, "time_course": False},
    measures=[correlation, asymmetry],
    compare={"contrasts": [["louder", "baseline"], ["coupled", "baseline"]]},
    significance={"bootstrap": 20, "surrogates": 0},  # Fewer than the defaults, to be quick.
)

plt.figure(dc.report.plot_states(results))
plt.figure(dc.report.plot_controls(results))

# %%
# What may be concluded
# ---------------------
# A measure of coupling should conclude ``coupling`` in ``coupled``, and should
# not do so in ``louder``. One that reads only the covariance is untestable by the mixing control,
# whatever its p-value. One cohort shows how a measure behaves; its error rates take many.
#
# Here ``asymmetry`` behaves so. ``correlation`` differs in ``louder`` and even survives the
# spectrum control there, though no source drives another.

findings = dc.table(results, "findings")
columns = ["state_a", "measure", "p_adjusted", "spectrum_verdict", "mixing_verdict", "conclusion"]
print(findings[columns].round(3).to_string(index=False))

plt.show()

"""
Features for scikit-learn
=========================

Can a classifier tell from four seconds of EEG whether the sources are coupled, in a person whom it
has never seen? We simulate eight people in two states, and use the measures as features.
"""

# %%
# A row for each epoch
# --------------------

import matplotlib.pyplot as plt
import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import LeaveOneGroupOut, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import dyncomplex as dc

kinds = {"coupled": dc.simulate.ScalpState(coupling=1), "uncoupled": dc.simulate.ScalpState()}
cohort = dc.simulate.scalp_cohort(8, kinds, seconds=40, channels=6)
epochs = np.concatenate([np.split(raw.get_data(), 10, axis=1) for raw in cohort.values()])
subjects, states = np.repeat(list(cohort), 10, axis=0).T

table = dc.features(epochs, ["cn", "irreversibility"], sfreq=100)
_, axes = plt.subplots(layout="constrained")
for state, rows in table.groupby(states):
    axes.scatter(rows.cn, rows.irreversibility, s=12, label=state)
axes.set(xlabel="Neural complexity (nats)", ylabel="Irreversibility (nats)")
axes.legend()

# %%
# Leave one subject out
# ---------------------
# ``dc.Features`` chooses the order of its model within each training fold. Irreversibility tells
# the states apart. Neural complexity differs more between heads than between these states.

for measure in table:
    steps = dc.Features([measure], sfreq=100), StandardScaler(), LogisticRegression()
    scores = cross_val_score(
        make_pipeline(*steps), epochs, states, groups=subjects, cv=LeaveOneGroupOut()
    )
    print(f"{measure}: {scores.mean():.0%} correct")

plt.show()

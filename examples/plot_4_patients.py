"""
Patients against controls
=========================

Do patients differ from healthy people, once age is allowed for? We simulate twelve of each, awake
and asleep. The patients' sources are more weakly coupled while awake, and nobody's are coupled in
sleep. The patients are also older, and age slows the EEG.
"""

# %%
# Simulate the study
# ------------------

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import dyncomplex as dc

rng = np.random.default_rng(0)
recordings, people = {}, []
for group, coupling, youngest in [("healthy", 0.9, 30), ("patient", 0.3, 40)]:
    for number in range(12):
        subject, age = f"{group}{number:02}", rng.integers(youngest, youngest + 35)
        people.append({"subject": subject, "group": group, "age": age})
        head = dc.simulate.Scalp(6, seed=rng)
        for name, strength in {"W": coupling, "N3": 0}.items():
            state = dc.simulate.ScalpState(coupling=strength, slowing=age / 100)
            recordings[subject, name] = head.sample(4000, state, seed=rng)
people = pd.DataFrame(people)
print(people.groupby("group").age.mean().round(1))

# %%
# Compare the groups
# ------------------
# ``by`` names a column of the design table. The groups are compared in each state, and in how much
# they change between states.

with tempfile.TemporaryDirectory() as folder:
    table = Path(folder) / "participants.csv"
    people.to_csv(table, index=False)
    results = dc.analyze(
        recordings,
        sfreq=head.sfreq,
        channel_names=head.channels,
        design={"table": table},
        windows={"pool": True, "time_course": False},
        measures=["bcd", "spectral_exponent"],
        compare={"by": "group", "covariates": ["age"], "contrasts": [["W", "N3"]]},
        significance={"bootstrap": 20, "surrogates": 0},  # Fewer than the defaults, to be quick.
    )

plt.figure(dc.report.plot_groups(results))

# %%
# What may be concluded
# ---------------------
# The figure shows the values as they are; the tests are adjusted for age. To say that the groups
# differ more in one state than in the other, cite the row of the ``interaction``, not one
# significant row beside one that is not. Groups get the same controls as states do.
#
# Here the patients have a lower ``bcd`` awake, and it changes less with sleep. Both findings
# survive the controls. But coupling shapes the size and spectrum of these signals too, so the
# groups also differ in an index of quality. Adjusting for it loses the findings, and the conclusion
# is ``quality``: the coupling does differ, but these data cannot show it.

findings = dc.table(results, "findings").query("kind != 'contrast'")
print(f"{findings.group_a.iloc[0]} minus {findings.group_b.iloc[0]}")
columns = [
    "kind",
    "state_a",
    "measure",
    "estimate",
    "ci_low",
    "ci_high",
    "p_adjusted",
    "conclusion",
]
print(findings[columns].round(3).to_string(index=False))

plt.show()

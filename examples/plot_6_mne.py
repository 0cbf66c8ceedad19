"""
From MNE objects
================

Can I keep my own preprocessing? ``analyze`` takes MNE's Raw and Epochs as they are, with their
channel names, positions and bad channels. Here each of eight simulated subjects has one recording
with two annotated blocks, and the sources drive each other only during the task.
"""

# %%
# Prepare the data in MNE
# -----------------------
# ``simulate_raw`` stands in for ``mne.io.read_raw``. Avoid a low-pass filter, which invents Granger
# links; resample if you must.

import matplotlib.pyplot as plt
import mne
import numpy as np

import dyncomplex as dc

mne.set_log_level("error")
blocks = {"rest": dc.simulate.ScalpState(), "task": dc.simulate.ScalpState(coupling=0.8)}


def simulate_raw(rng):
    head = dc.simulate.Scalp(8, seed=rng)
    data = np.hstack([head.sample(6000, state, seed=rng) for state in blocks.values()])
    raw = mne.io.RawArray(data, mne.create_info(head.channels, head.sfreq, "eeg"))
    return raw.set_annotations(mne.Annotations([0, 60], 60, list(blocks)))


rng, data = np.random.default_rng(0), {}
for subject in (f"sim{number:02}" for number in range(1, 9)):
    raw = simulate_raw(rng).filter(l_freq=0.5, h_freq=None)
    raw.info["bads"] = ["T8"]
    events, event_id = mne.events_from_annotations(raw, chunk_duration=10)
    epochs = mne.Epochs(raw, events, event_id, tmin=0, tmax=9.99, baseline=None, preload=True)
    data |= {(subject, state): epochs[state] for state in blocks}

# %%
# Analyse the epochs
# ------------------
# The mapping's keys name the subject and the state. No lag crosses from one epoch to the next.

results = dc.analyze(
    data,
    preprocess={"highpass": False},  # Done above.
    windows={"pool": True, "time_course": False},
    measures=["cd", "bcd"],
    compare={"contrasts": [["task", "rest"]]},
    significance={"bootstrap": 20, "surrogates": 0},  # Fewer than the defaults, to be quick.
)
print("Channels analysed:", results.channel.values.tolist())

plt.figure(dc.report.plot_states(results))
plt.figure(dc.report.plot_scalp(results))

# %%
# What may be concluded
# ---------------------
# The results are an xarray Dataset, and ``dc.table`` gives their tables in pandas. The conclusion
# ``coupling`` is evidence that coupling changed somewhere. The maps do not say where:
# they are of electrodes, each of which mixes many sources, and they are not zero even at rest, when
# no source drives another.
#
# Here both measures rise in the task, and survive every control.

findings = dc.table(results, "findings")
columns = ["measure", "estimate", "p_adjusted", "spectrum_verdict", "mixing_verdict", "conclusion"]
print(findings[columns].round(3).to_string(index=False))

plt.show()

"""How well artefacts are found when simulated ones are added to real sleep, and what they do.

    python studies/artefacts.py

The limits were set on the first five subjects; this reports on the others. It writes
docs/measured/artefacts.csv and artefacts_contrast.csv.
"""

import sys
from pathlib import Path

import mne
import numpy as np
import pandas as pd

import dyncomplex as dc
from dyncomplex.io.source import open_recording
from dyncomplex.recipe.in_memory import memory_source
from dyncomplex.recipe.inputs import ChannelSelection, StateSettings
from dyncomplex.stages.screen.eeg_artefacts import find_artefacts

sys.path.append(str(Path(__file__).parent.parent / "tests"))

from simulated_artefacts import KINDS, add_artefacts

FOLDER = Path(__file__).parent / "data" / "sleep_eeg"
MEASURED = Path(__file__).parents[1] / "docs" / "measured"
HELD_OUT = ["S05", "S07", "S10", "S11", "S14"]
STATES = ["W", "N2", "N3"]
MONTAGES = {
    19: "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2",
    6: "F3 F4 C3 C4 O1 O2",
    2: "Fz Pz",
}
SFREQ = 250
REPEATS = 5  # So that each window is spoilt once.


def read(subject: str, state: str, names: list[str]) -> np.ndarray:
    return mne.io.read_raw_edf(FOLDER / f"{subject}_{state}.edf", verbose="error").get_data(names)


def flagged(data: np.ndarray, names: list[str]) -> np.ndarray:
    keys = {"sfreq": SFREQ, "channel_names": names}
    recording = open_recording(memory_source(data, keys, ChannelSelection(), StateSettings()))
    found = find_artefacts(recording, [(0, data.shape[1])], recording.channels, tuple(KINDS), 1.0)
    windows = np.arange(data.shape[1] // (10 * SFREQ))[:, None] * 10 * SFREQ
    return ((found.stop > windows) & (found.start < windows + 10 * SFREQ)).any(axis=1)


def detection(names: list[str], state: str) -> dict[str, float]:
    recordings = [read(subject, state, names) for subject in HELD_OUT]
    row, others = {}, []
    for kind in KINDS:
        hits = []
        for seed, data in enumerate(each for each in recordings for _ in range(REPEATS)):
            spoilt_data, spoilt = add_artefacts(data, names, SFREQ, kind, seed)
            found = flagged(spoilt_data, names)
            hits += found[spoilt].tolist()
            others += found[~spoilt].tolist()
        row[kind] = np.mean(hits)
    untouched = np.concatenate([flagged(data, names) for data in recordings])
    return row | {"others": np.mean(others), "untouched": untouched.mean(), "n": len(hits)}


def false_contrast(action: str) -> pd.DataFrame:
    """Two halves of every subject's N2; one has a movement in a window of every five."""
    names, halves = MONTAGES[19].split(), {}
    for seed, path in enumerate(sorted(FOLDER.glob("*_N2.edf"))):
        subject = path.stem.partition("_")[0]
        data = read(subject, "N2", names)
        length = data.shape[1] // (20 * SFREQ) * 10 * SFREQ
        still, moved = np.split(data[:, : 2 * length], 2, axis=1)[:: (-1) ** seed]
        halves[subject, "still"] = still
        halves[subject, "moved"] = add_artefacts(moved, names, SFREQ, "movement", seed)[0]
    results = dc.analyze(
        halves,
        sfreq=SFREQ,
        channel_names=names,
        measures=["cn"],
        artefacts={"action": action},
        controls=["artefacts"],
        significance={"surrogates": 0},
        compare={"contrasts": [["moved", "still"]]},
    )
    level = results.value_corrected.sel(state="still").mean().item()
    wanted = ["difference", "difference_ci_low", "difference_ci_high", "p", "control_verdict"]
    return (
        results[wanted]
        .squeeze(drop=True)
        .expand_dims(action=[action])
        .to_dataframe()
        .assign(level=level)
    )


def main() -> None:
    rows = {
        (size, state): detection(names.split(), state)
        for size, names in MONTAGES.items()
        for state in STATES
    }
    found = pd.DataFrame(rows).T.rename_axis(["channels", "state"])
    found.to_csv(MEASURED / "artefacts.csv", float_format="%.4g")
    contrast = pd.concat(map(false_contrast, ["flag", "drop"]))
    contrast.to_csv(MEASURED / "artefacts_contrast.csv", float_format="%.4g")


if __name__ == "__main__":
    main()

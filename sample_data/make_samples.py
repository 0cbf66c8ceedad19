"""Write the simulated sample data and their true values: python make_samples.py [FOLDER]."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from edfio import Edf, EdfSignal

from dyncomplex import VAR, simulate

SFREQ = 100
EPOCH_SECONDS = 30
CHANNELS = ["F3", "F4", "C3", "C4", "O1", "O2"]
# (source, target): back to front within each hemisphere, and across at either end.
LINKS = [(4, 2), (2, 0), (5, 3), (3, 1), (0, 1), (5, 4)]
# Rhythm in Hz, its pole radius, lagged coupling, and the correlation of the noise.
EEG_STATES = {
    "W": (10.0, 0.80, 0.100, 0.15),
    "N2": (13.0, 0.75, 0.080, 0.25),
    "N3": (2.0, 0.78, 0.012, 0.45),
    "awake": (18.0, 0.70, 0.160, 0.15),
    "propofol": (10.0, 0.85, 0.040, 0.40),
}
NIGHT = ["W", "W", "W", "N2", "N2", "N3", "N3", "N3", "N2"]
N_NETWORKS, REGIONS_PER_NETWORK, N_VOLUMES = 4, 5, 200
FMRI_COUPLING = {"awake": 0.55, "propofol": 0.25}
# Deep sleep loses the links between sources, and is also just slower.
SCALP_STATES = {"W": simulate.ScalpState(coupling=0.8), "N3": simulate.ScalpState(slowing=0.9)}
# The coupling, the slowing, and a depth monitor's index.
INDUCTION = {"awake": (0.8, 0.0, 94), "sedated": (0.5, 0.3, 72), "unconscious": (0.1, 0.6, 45)}
MEASURES = ["cn", "cn_proxy1", "cn_proxy2", "cd", "bcd", "phi_ar", "phi_tilde"]


def eeg_model(state: str, rng: np.random.Generator) -> VAR:
    rhythm, radius, coupling, correlation = EEG_STATES[state]
    n = len(CHANNELS)
    angles = 2 * np.pi * rhythm * rng.uniform(0.9, 1.1, n) / SFREQ
    coefs = np.array([np.diag(2 * radius * np.cos(angles)), -(radius**2) * np.eye(n)])
    gain = rng.uniform(0.8, 1.2)
    for source, target in LINKS:
        coefs[0, target, source] = coupling * gain
    correlation *= rng.uniform(0.8, 1.2)
    return VAR(coefs, 25 * (correlation + (1 - correlation) * np.eye(n)))


def write_edf(path: Path, data: np.ndarray, names: list[str]) -> None:
    signals = [
        EdfSignal(row, SFREQ, label=name, physical_dimension="uV", physical_range=(-500, 500))
        for name, row in zip(names, data, strict=True)
    ]
    Edf(signals).write(path)


def write_sleep(folder: Path, rng: np.random.Generator) -> dict[tuple[str, str], VAR]:
    models = {}
    for subject in (f"sim{number:02}" for number in range(1, 9)):
        models |= {(subject, state): eeg_model(state, rng) for state in dict.fromkeys(NIGHT)}
        bouts = np.split(np.array(NIGHT), np.flatnonzero(np.not_equal(NIGHT[1:], NIGHT[:-1])) + 1)
        eeg = np.hstack(
            [
                simulate.sample(
                    models[subject, bout[0]], len(bout) * EPOCH_SECONDS * SFREQ, seed=rng
                )
                for bout in bouts
            ]
        )
        eye = 20 * rng.standard_normal(eeg.shape[1])
        write_edf(folder / f"{subject}.edf", np.vstack([eeg, eye]), [*CHANNELS, "EOG left"])
        (folder / f"{subject}_hypnogram.txt").write_text("\n".join(NIGHT) + "\n")
    return models


def write_anaesthesia_eeg(folder: Path, rng: np.random.Generator) -> dict[tuple[str, str], VAR]:
    models = {}
    for subject in (f"sim{number:02}" for number in range(1, 7)):
        for state in ("awake", "propofol"):
            models[subject, state] = model = eeg_model(state, rng)
            data = simulate.sample(model, 40 * SFREQ, seed=rng)
            write_edf(folder / f"{subject}_{state}.edf", data, CHANNELS)
    return models


def write_anaesthesia_fmri(folder: Path, rng: np.random.Generator) -> None:
    """A chain of networks, each seen through noisy regions, with censored volumes set to zero."""
    mixing = np.repeat(np.eye(N_NETWORKS), REGIONS_PER_NETWORK, axis=0)
    names = [f"{network}{n + 1}" for network in "ABCD" for n in range(REGIONS_PER_NETWORK)]
    for subject in (f"sim{number:02}" for number in range(1, 9)):
        for state, coupling in FMRI_COUPLING.items():
            chain = np.eye(N_NETWORKS, k=1) + np.eye(N_NETWORKS, k=-1)
            process = simulate.OU(0.8 * coupling * rng.uniform(0.9, 1.1) * chain, dt=0.25)
            data = simulate.sample(
                process, N_VOLUMES, seed=rng, mixing=mixing, sensor_noise=0.7, tr=2, sfreq=4
            )
            data = 100 + data.T / data.std()
            data[rng.choice(N_VOLUMES, 2 if state == "awake" else 8, replace=False)] = 0
            table = pd.DataFrame(data, columns=names)
            table.to_csv(folder / f"{subject}_{state}.csv", index=False, float_format="%.2f")


def write_scalp(folder: Path, rng: np.random.Generator) -> None:
    cohort = simulate.scalp_cohort(8, SCALP_STATES, seconds=40, channels=CHANNELS, seed=rng)
    for (subject, state), raw in cohort.items():
        write_edf(folder / f"{subject}_{state}.edf", raw.get_data(units="uV"), CHANNELS)


def write_patients(folder: Path, rng: np.random.Generator) -> None:
    """The patients' sources are more weakly coupled. They are also older, and age slows the EEG."""
    people = []
    for group, coupling, youngest in (("controls", 0.8, 30), ("patients", 0.3, 38)):
        (folder / group).mkdir(exist_ok=True)
        for subject in (f"sim{len(people) + 1:02}" for _ in range(12)):
            age = rng.integers(youngest, youngest + 35)
            state = simulate.ScalpState(coupling=coupling, slowing=age / 200)
            data = simulate.Scalp(CHANNELS, seed=rng).sample(60 * SFREQ, state, seed=rng)
            gain = rng.uniform(0.5, 1.5)  # Skulls differ, and so do amplitudes.
            write_edf(folder / group / f"{subject}.edf", 1e6 * gain * data, CHANNELS)
            people.append({"subject": subject, "age": age})
    pd.DataFrame(people).to_csv(folder / "participants.csv", index=False)


def write_induction(folder: Path, rng: np.random.Generator) -> None:
    """Each step of the dose weakens the coupling and slows the EEG. A monitor follows it."""
    for subject in (f"sim{number:02}" for number in range(1, 9)):
        head, seconds = simulate.Scalp(CHANNELS, seed=rng), 60
        states = (simulate.ScalpState(coupling=c, slowing=s) for c, s, _ in INDUCTION.values())
        data = np.hstack([head.sample(seconds * SFREQ, state, seed=rng) for state in states])
        write_edf(folder / f"{subject}.edf", 1e6 * data, CHANNELS)
        onsets = pd.DataFrame({"onset": seconds * np.arange(3), "state": list(INDUCTION)})
        onsets.to_csv(folder / f"{subject}_states.csv", index=False)
        depth = np.repeat([index for *_, index in INDUCTION.values()], seconds // 5)
        log = {"time": 5 * np.arange(len(depth)), "bis": rng.normal(depth, 2).round()}
        pd.DataFrame(log).to_csv(folder / f"{subject}_monitor.csv", index=False)


def main(root: Path) -> None:
    rng = np.random.default_rng(0)
    writers = write_sleep, write_anaesthesia_eeg, write_anaesthesia_fmri, write_scalp
    for write in (*writers, write_patients, write_induction):
        folder = root / write.__name__.removeprefix("write_")
        folder.mkdir(parents=True, exist_ok=True)
        if models := write(folder, rng):
            rows = [
                (*cell, *item)
                for cell, model in models.items()
                for item in simulate.true_values(model, MEASURES).items()
            ]
            truth = pd.DataFrame(rows, columns=["subject", "state", "measure", "truth"])
            truth.to_csv(root / f"{folder.name}_truth.csv", index=False, float_format="%.6g")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)

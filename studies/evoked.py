"""How often the test for an evoked response raises an alarm, with and without one.

The real recordings are those of studies/data, cut into epochs of fixed length without any event.
"""

from pathlib import Path

import mne
import numpy as np
from scipy import io, signal

from dyncomplex.inference.quality import QualityRow
from dyncomplex.results.quality import evoked_states
from dyncomplex.stages.preprocess.evoked import phase_consistency

DATA = Path(__file__).parent / "data"
SFREQ, N_CHANNELS, N_EPOCHS, N_RECORDINGS, COHORT = 128, 4, 40, 2000, 10
TIMES = np.arange(N_EPOCHS * SFREQ) / SFREQ


def noise(rng, poles=(0.9,)):
    """Mixed sources of unit variance."""
    white = rng.standard_normal((N_CHANNELS, len(TIMES) + 10 * SFREQ))
    sources = signal.lfilter([1], np.poly(poles).real, white)[:, -len(TIMES) :]
    mixed = (np.eye(N_CHANNELS) + 0.5) @ sources
    return mixed / mixed.std(axis=1, keepdims=True)


def alpha(rng):
    """A rhythm at exactly 10 Hz, whose phase lasts about a second."""
    pole = np.exp((-1 + 20j * np.pi) / SFREQ)
    return noise(rng) + 2 * noise(rng, (pole, pole.conjugate()))


def wave(size):
    late = TIMES % 1 - 0.3 - 0.02 * np.arange(N_CHANNELS)[:, None]
    return size * np.exp(-((late / 0.06) ** 2)) * np.cos(2 * np.pi * 9 * late)


CASES = {
    "autocorrelated noise": noise,
    "random walk": lambda rng: noise(rng, (1.0,)),
    "narrow alpha": alpha,
    "strong mains": lambda rng: noise(rng) + 10 * np.sin(100 * np.pi * TIMES + rng.uniform(0, 7)),
    "a wave of 0.25 SD": lambda rng: noise(rng) + wave(0.25),
    "a wave of 0.5 SD": lambda rng: noise(rng) + wave(0.5),
}


def measure(data, sfreq, seconds, rng):
    length = round(seconds * sfreq)
    count = min(data.shape[1] // length, 128)
    return phase_consistency(np.split(data[:32, : count * length], count, axis=1), sfreq, rng)


def has_alarm(tests):
    return bool(evoked_states([QualityRow("", "", "rest", np.empty(0), *test) for test in tests]))


def real_recordings(folder):
    for path in sorted((DATA / folder).rglob("*.mat")):
        yield io.loadmat(path)[path.stem].T.astype(float), 128
    for path in sorted((DATA / folder).glob("*.edf")):
        raw = mne.io.read_raw_edf(path, verbose="error")
        yield raw.get_data()[:, : -round(raw.info["sfreq"])], raw.info["sfreq"]


def main():
    rng = np.random.default_rng(0)
    for name, make in CASES.items():
        tests = np.array([measure(make(rng), SFREQ, 1, rng) for _ in range(N_RECORDINGS)])
        alone, cohorts = (
            np.mean([has_alarm(own) for own in tests.reshape(-1, size, 2)]) for size in (1, COHORT)
        )
        print(f"{name}: {alone:.1%} of recordings, {cohorts:.1%} of cohorts")
    for folder in ("sleep_eeg", "sleep_eeg_more", "eyes_eeg", "adhd_eeg"):
        recordings = list(real_recordings(folder))
        for seconds in (0.5, 1, 2):
            tests = [measure(*recording, seconds, rng) for recording in recordings]
            alone = f"{sum(has_alarm([test]) for test in tests)} of {len(tests)} recordings"
            print(f"{folder}, {seconds} s: {alone}; the cohort: {has_alarm(tests)}")


if __name__ == "__main__":
    main()

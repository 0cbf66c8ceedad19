"""Simulated time stamps that stray about a known pace."""

import numpy as np
import pytest

from dyncomplex.errors import InputError
from dyncomplex.io.formats.time_stamps import sampling_from_times

SFREQ, PACKET = 256, 12
INDEX = np.arange(60 * SFREQ)
N_PACKETS = len(INDEX) // PACKET
JITTERS = {
    "some packets": lambda rng: rng.choice([0, 0.013, -0.006], N_PACKETS, p=[0.8, 0.15, 0.05]),
    "every packet": lambda rng: rng.normal(0, 0.01, N_PACKETS),
    "one packet": lambda rng: np.where(np.arange(N_PACKETS) == 100, 0.02, 0),
    "every sample": lambda rng: rng.uniform(-0.45, 0.45, len(INDEX)) / SFREQ,
    "one stamp a packet": lambda rng: -(INDEX % PACKET) / SFREQ,
}


def stamps(jitter, seed, missing=0):
    late = JITTERS[jitter](np.random.default_rng(seed))
    index = INDEX + missing * (INDEX >= 30 * SFREQ)
    return np.round(5000 + index / SFREQ + late.repeat(len(INDEX) // len(late)), 3)


@pytest.mark.parametrize("stated", [SFREQ, None])
@pytest.mark.parametrize("jitter", JITTERS)
def test_only_a_lasting_offset_is_a_gap(jitter, stated):
    for seed in range(3):
        whole = sampling_from_times(stamps(jitter, seed), "", stated)
        assert (whole.sfreq, whole.breaks) == (SFREQ, [])
        paused = sampling_from_times(stamps(jitter, seed, missing=2 * SFREQ), "", stated)
        assert (paused.sfreq, len(paused.breaks)) == (SFREQ, 1)
        assert paused.breaks[0] == pytest.approx((30, 32), abs=1 / SFREQ)


def test_a_lost_packet_shows_through_jitter_of_its_own_size():
    for seed in range(3):
        (gap,) = sampling_from_times(stamps("every packet", seed, PACKET), "", SFREQ).breaks
        assert gap.stored == pytest.approx(30, abs=3 * PACKET / SFREQ)
        assert gap.onset - gap.stored == pytest.approx(PACKET / SFREQ, abs=0.005)


def test_samples_at_random_times_are_not_taken_for_jitter():
    times = np.cumsum(np.random.default_rng(0).exponential(1 / SFREQ, len(INDEX)))
    with pytest.raises(InputError, match="uneven"):
        sampling_from_times(times, "", SFREQ)

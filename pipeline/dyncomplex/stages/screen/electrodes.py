"""Electrodes that are flat, noisy, bridged or upsampled, judged before any reference."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from dyncomplex.io.recording import Bout, Recording
from dyncomplex.stages.screen.artefacts import Ranges
from dyncomplex.stages.screen.stretches import ranges_by_state
from dyncomplex.utils.arrays import Array, to_correlation
from dyncomplex.utils.seeds import evenly_spaced

FAULTS = ("flat", "noisy", "bridged", "upsampled")
_EXCERPT_SECONDS = 4.0
_EXCERPTS_PER_STATE = 24
_FEWEST_SAMPLES = 100
_FEWEST_ELECTRODES = 4  # To tell which of them is the odd one.
_BAND, _FAST_FROM = (1.0, 45.0), 20.0  # Hz
# A noisy electrode resembles no other, and is either this many times as loud as the median one,
# or, among electrodes that do resemble each other, has this many times their share of fast power.
_UNLIKE, _ALIKE = 0.5, 0.7
_LOUD, _FAST_SHARE = 5.0, 2.0
# A bridged pair differs by less than this share of the power by which neighbours usually do.
_BRIDGED = 0.01
# An electrode that only flickers between a few levels is flat, if a usual one spans many.
_FEW_STEPS, _MANY_STEPS = 2.5, 30
# An upsampled electrode repeats at least this share of its samples, at regular intervals.
_LEAST_REPEATED, _LEAST_REGULAR = 0.15, 0.9
_SAMPLES_FOR_REPEATS = 400

# Faults by (fault, electrode), bridges to earlier electrodes, and `repeats`.
_Verdict = tuple[NDArray[np.bool_], NDArray[np.bool_], Array]


@dataclass(frozen=True, eq=False)
class ElectrodeCheck:
    """``share`` and ``worst_share`` have a row for each of `FAULTS`, and a column an electrode."""

    names: NDArray[np.str_]
    share: Array  # Of the time that has a state.
    worst_share: Array  # Of the time in any one state.
    partner: NDArray[np.int64]  # The electrode that each is most often bridged to.
    is_essential: NDArray[np.bool_]
    is_combined: NDArray[np.bool_]  # Whether a reference or a filter mixes the electrodes.
    repeats: Array  # How many samples each electrode has for one that was measured.


def check_electrodes(recording: Recording, bouts: tuple[Bout, ...]) -> ElectrodeCheck:
    recorded, electrodes = recording.as_recorded(), recording.electrodes
    # By name, so that which of a bridged pair stays does not follow their order in the file.
    order = np.argsort(recorded.channels)
    n, shares, weights = len(order), [], []
    pairs = np.zeros((n, n))
    repeats: list[Array] = []
    for duration, excerpts in _excerpts(recording, bouts):
        judged = [_judge(recorded, order, *excerpt) for excerpt in excerpts]
        # Where every electrode is flat, the amplifier was off.
        if judged := [excerpt for excerpt in judged if not excerpt[0][0].all()]:
            faults, bridges, factors = zip(*judged, strict=True)
            shares.append(np.mean(faults, axis=0))
            weights.append(duration)
            pairs += sum(bridges)
            repeats += factors
    shares, weights = shares or [np.zeros((len(FAULTS), n))], weights or [1]
    names = np.array(recorded.channels)[order]
    return ElectrodeCheck(
        names,
        np.average(shares, axis=0, weights=weights),
        np.max(shares, axis=0),
        pairs.argmax(axis=1),
        np.isin(names, list(electrodes.essential) if electrodes else []),
        np.array(electrodes is not None),
        np.median(repeats, axis=0) if repeats else np.ones(n),
    )


def _excerpts(recording: Recording, bouts: tuple[Bout, ...]) -> Iterator[tuple[int, Ranges]]:
    """For each state that is long enough, give its length and excerpts spread through it."""
    length = max(round(_EXCERPT_SECONDS * recording.sfreq), _FEWEST_SAMPLES)
    for ranges in ranges_by_state(recording.segments, bouts).values():
        excerpts = [
            (first, min(first + length, stop))
            for start, stop in ranges
            for first in range(start, stop - _FEWEST_SAMPLES + 1, length)
        ]
        if len(excerpts) > 2:
            picked = [excerpts[at] for at in evenly_spaced(len(excerpts), _EXCERPTS_PER_STATE)]
            yield sum(stop - start for start, stop in excerpts), picked


def _judge(recorded: Recording, order: np.ndarray, start: int, stop: int) -> _Verdict:
    """Judge one excerpt, setting each electrode against those of its own kind of sensor."""
    data, n = recorded.read(start, stop)[order], len(order)
    faults, bridges, repeats = np.zeros((len(FAULTS), n), bool), np.zeros((n, n), bool), np.ones(n)
    for peers in recorded.rows_by_sensor():
        rows = np.flatnonzero(np.isin(order, peers))
        verdict = _faults(data[rows], recorded.sfreq)
        faults[:, rows], bridges[np.ix_(rows, rows)], repeats[rows] = verdict
    return faults, bridges, repeats


def _faults(data: Array, sfreq: float) -> _Verdict:
    n = len(data)
    faults, bridges = np.zeros((len(FAULTS), n), bool), np.zeros((n, n), bool)
    faults[0] = ~(np.abs(data) < 1e100).all(axis=1) | (data == data[:, :1]).all(axis=1)
    repeats = np.ones(n)
    if (is_live := ~faults[0]).any():
        faults[0, is_live] = _only_flickers(data[is_live])
        repeats[is_live] = _upsampling_factors(data[is_live, :_SAMPLES_FOR_REPEATS])
    faults[3] = repeats > 1
    live, freqs = np.flatnonzero(~faults[0]), fft.rfftfreq(data.shape[1], 1 / sfreq)
    in_band = (freqs >= _BAND[0]) & (freqs <= _BAND[1])
    if len(live) < _FEWEST_ELECTRODES or in_band.sum() < _FEWEST_SAMPLES / 4:
        return faults, bridges, repeats
    centred = data[live] - data[live].mean(axis=1, keepdims=True)
    terms = fft.rfft(centred * np.hanning(data.shape[1]))[:, in_band]
    products = (terms @ terms.conj().T).real + 1e-300 * np.eye(len(live))
    fast = (np.abs(terms[:, freqs[in_band] >= _FAST_FROM]) ** 2).sum(axis=1)
    faults[1, live] = _is_noisy(products, fast)
    bridges[np.ix_(live, live)] = np.tril(_are_bridged(products))
    faults[2] = bridges.any(axis=1)
    return faults, bridges, repeats


def _only_flickers(data: Array) -> NDArray[np.bool_]:
    changes = np.abs(np.diff(data))
    n_steps = np.ptp(data, axis=1) / np.where(changes > 0, changes, np.inf).min(axis=1)
    return (n_steps < _FEW_STEPS) & (np.median(n_steps) > _MANY_STEPS)


def _upsampling_factors(data: Array) -> Array:
    """Find rows whose samples were repeated, or joined by lines, to fill a higher rate."""
    factors, changes = np.ones(len(data)), np.diff(data)
    for values, differences in ((changes, np.diff(changes)), (data, changes)):
        sizes = np.abs(differences)
        is_same = sizes <= 1e-4 * sizes.mean(axis=1, keepdims=True)
        # Rounding repeats a value about as often as it moves it by one step.
        steps = np.where(is_same, np.inf, sizes).min(axis=1, keepdims=True)
        n_same = np.count_nonzero(is_same, axis=1)
        n_one_step = np.count_nonzero(sizes < 1.5 * steps, axis=1) - n_same
        is_often = (n_same >= _LEAST_REPEATED * sizes.shape[1]) & (n_same > 3 * n_one_step)
        for row in np.flatnonzero(is_often):
            factors[row] = max(factors[row], _repeat_factor(values[row], is_same[row]))
    return factors


def _repeat_factor(values: Array, is_same: NDArray[np.bool_]) -> float:
    """Return how often each value is repeated, or 1 if that is irregular or only at extremes."""
    ends = np.flatnonzero(~is_same)
    lengths, levels = np.diff(ends), values[ends[1:]]
    lengths = lengths[(levels > values.min()) & (levels < values.max())]
    if len(lengths) < 10 or lengths.mean() * (1 - _LEAST_REPEATED) < 1:
        return 1.0
    is_regular = np.abs(lengths - np.mean(lengths)) < 1.2
    if lengths[is_regular].sum() < _LEAST_REGULAR * lengths.sum():
        return 1.0
    usual = np.median(lengths)
    return float(usual if np.mean(lengths == usual) > _LEAST_REGULAR else lengths.mean())


def _is_noisy(products: Array, fast: Array) -> NDArray[np.bool_]:
    power = np.diag(products)
    likeness = np.abs(to_correlation(products) - np.eye(len(power))).max(axis=1)
    is_loud = power > _LOUD**2 * np.median(power)
    share = fast / power
    is_fast = (share > _FAST_SHARE**2 * np.median(share)) & (np.median(likeness) > _ALIKE)
    return (likeness < _UNLIKE) & (is_loud | is_fast)


def _are_bridged(products: Array) -> NDArray[np.bool_]:
    """Find bridged pairs by the electrical distance of Tenke and Kayser (2001)."""
    power = np.diag(products)
    distances = power[:, None] + power - 2 * products
    np.fill_diagonal(distances, np.inf)
    usual = np.quantile(distances.min(axis=1), 0.75, method="higher")
    # Two quiet electrodes are near each other without being alike.
    return distances < _BRIDGED * np.minimum(usual, np.minimum.outer(power, power))

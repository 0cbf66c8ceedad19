"""Scoring the sleep stages of a night with YASA (Vallat and Walker 2021)."""

import re
import warnings
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from dyncomplex.errors import import_extra
from dyncomplex.io.channels.names import split_derivation
from dyncomplex.io.channels.selection import Selector
from dyncomplex.io.channels.units import ASK_FOR_UNIT, microvolts_per_unit
from dyncomplex.io.failures import Refusal
from dyncomplex.io.options import Hypnogram, ReadOptions, StagedEpoch
from dyncomplex.io.recording import Floats
from dyncomplex.io.signals import Signals
from dyncomplex.io.timeline import Timeline

EPOCH_SECONDS = 30
_RATE, _FEWEST_EPOCHS = 100, 10
_LEAST_RATES = {"eeg": 80, "eog": 50, "emg": 80}  # Hz. Some files keep only a muscle's envelope.
# The model learnt from a central electrode against the opposite mastoid.
_CENTRAL = {"C4": ("M1", "A1"), "C3": ("M2", "A2"), "Cz": ("M1", "A1", "M2", "A2")}
_CHIN = re.compile(r"chin|ment|kinn|barbilla|queixo|kin\b|^\W*emg[\W\d_]*(emg\d*)?$", re.IGNORECASE)
_LEAST_VOLTS = 1e-6  # An epoch whose usual second varies less is from a detached electrode.


def stage_night(
    signals: Signals, selector: Selector, analysed: Sequence[int], options: ReadOptions
) -> Hypnogram:
    """Score every whole epoch from the file's own channels, whatever reference the run takes."""
    yasa = import_extra("yasa", "staging", "Scoring sleep stages")
    import mne

    picks = _choose_channels(signals, selector, analysed, options.staging_channel)
    timeline = Timeline(signals, signals.channels[picks["eeg"][0]].sfreq)
    onsets, stored = [], []
    for run in timeline.runs:
        mark = timeline.mark(run, "")
        for offset in EPOCH_SECONDS * np.arange((mark.duration + 1e-6) // EPOCH_SECONDS):
            onsets.append(round(float(mark.onset + offset), 6))
            stored.append(round((run.start / timeline.sfreq + offset) * _RATE))
    if len(onsets) < _FEWEST_EPOCHS:
        raise Refusal(
            f"it has {len(onsets)} unbroken epochs of {EPOCH_SECONDS} s, and `staging` needs "
            f"{_FEWEST_EPOCHS}. Give it `labels` instead."
        )
    at = np.add.outer(stored, np.arange(EPOCH_SECONDS * _RATE))
    volts = [
        _read_volts(signals, rows, options.unit).take(at, mode="clip") for rows in picks.values()
    ]
    info = mne.create_info(list(picks), _RATE, list(picks))
    raw = mne.io.RawArray(np.reshape(volts, (len(picks), -1)), info, verbose="error")
    # Its models warn that an older scikit-learn saved them.
    with warnings.catch_warnings(action="ignore"):
        staged = yasa.SleepStaging(raw, **{f"{kind}_name": kind for kind in picks}).predict()
    spreads = volts[0].reshape(len(onsets), EPOCH_SECONDS, _RATE).std(axis=2)
    is_dead = np.median(spreads, axis=1) < _LEAST_VOLTS
    confidence = np.where(is_dead, 0, staged.proba.max(axis=1)).round(3).tolist()
    stages = [{"WAKE": "W"}.get(stage, stage) for stage in staged.hypno]
    used = ", ".join(
        f"{' minus '.join(selector.labels[at] for at in rows)} ({kind.upper()})"
        for kind, rows in picks.items()
    )
    n_doubtful = sum(each < options.staging_confidence for each in confidence)
    note = (
        f"Its stages are model-labelled, by YASA {yasa.__version__} from {used}. {n_doubtful} of "
        f"{len(onsets)} epochs have a confidence below {options.staging_confidence:g}, and are "
        "left unscored."
    )
    return Hypnogram(tuple(map(StagedEpoch, onsets, stages, confidence)), (note,))


def _choose_channels(
    signals: Signals, selector: Selector, analysed: Sequence[int], named: str | None
) -> dict[str, list[int]]:
    """By kind of signal, a channel and any other that is subtracted from it."""
    channels = signals.channels
    good = [
        at
        for at, channel in enumerate(channels)
        if channel.sfreq >= _LEAST_RATES.get(str(channel.type), np.inf)
        and not (selector.is_bad(at) or at in selector.excluded or selector.is_dead(at))
    ]
    sites = {at: split_derivation(selector.names[at]) for at in good}
    central = [at for site in _CENTRAL for at in good if sites[at][0] == site]
    eeg = selector.find(named, "staging_channel") if named else [*central, *analysed][0]
    if eeg not in good or channels[eeg].type != "eeg":
        raise Refusal(
            f"`staging` needs scalp EEG at {_LEAST_RATES['eeg']} Hz or more, and "
            f"{selector.labels[eeg]!r} is not that. Name another in `staging_channel`."
        )
    site, reference = sites[eeg]
    mastoids = [(name, "") for name in _CENTRAL.get(site, ()) if not reference]
    peers = [at for at in good if channels[at].sfreq == channels[eeg].sfreq]
    opposite = [at for mastoid in mastoids for at in peers if sites[at] == mastoid]
    eyes = [at for at in good if channels[at].type == "eog"]
    chin = [at for at in good if channels[at].type == "emg" and _CHIN.search(channels[at].label)]
    picks = {"eeg": [eeg, *opposite[:1]], "eog": eyes[:1], "emg": chin[:1]}
    return {kind: rows for kind, rows in picks.items() if rows}


def _read_volts(signals: Signals, rows: list[int], unit: str | None) -> Floats:
    """The whole night at the model's rate, with zeros for whatever is missing."""
    from scipy.signal import resample_poly

    channel = signals.channels[rows[0]]
    if not (microvolts := microvolts_per_unit(signals, rows, unit)):
        raise Refusal(
            f"`staging` needs microvolts, and the unit of {channel.label!r} is unknown or does not "
            f"fit its size. {ASK_FOR_UNIT}"
        )
    active, *reference = signals.fetch(rows, 0, round(signals.duration * channel.sfreq))
    samples = (active - sum(reference)) * microvolts * 1e-6
    is_known = np.isfinite(samples)
    samples = np.where(is_known, samples - np.median(samples[is_known]), 0)
    ratio = Fraction(_RATE / channel.sfreq).limit_denominator(5000)
    return resample_poly(samples, ratio.numerator, ratio.denominator)

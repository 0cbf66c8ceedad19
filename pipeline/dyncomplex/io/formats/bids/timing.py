"""What the JSON sidecars of BIDS say about time."""

import math
from typing import Any

import numpy as np

from dyncomplex.io.failures import Refusal, shorten
from dyncomplex.io.options import LONGEST_TR, ReadOptions
from dyncomplex.io.signals import Break, Signals, is_bad, is_discontinuity
from dyncomplex.io.timeline import real_time, trial_breaks

_MARK_JOINS = 'Mark each join as "boundary" in events.tsv, or correct RecordingType.'


def _positive(fields: dict[str, Any], key: str) -> float | None:
    try:
        value = float(fields[key])
    except (KeyError, TypeError, ValueError):
        return None
    return value if 0 < value < math.inf else None


def apply_timing(fields: dict[str, Any], signals: Signals) -> None:
    """Split an epoched recording, and note where sidecar and file disagree."""
    if not signals.channels:
        return
    kind = str(fields.get("RecordingType")).strip().lower()
    is_split = bool(signals.breaks) or any(
        is_discontinuity(mark.text) for mark in signals.marks if mark.onset
    )
    if kind == "epoched" and not (signals.trial_length or signals.has_trials):
        _split_epochs(_positive(fields, "EpochLength"), signals, is_split)
    elif kind == "discontinuous" and not is_split:
        _check_joins_marked_bad(signals)
    elif kind not in ("continuous", "epoched", "discontinuous", "none", "n/a", ""):
        signals.notes.append(
            f"Its RecordingType, {shorten(kind)!r}, is none that BIDS knows, and was ignored. "
            'Write "continuous", "epoched" or "discontinuous".'
        )
    rates = {channel.sfreq for channel in signals.channels}
    stated = _positive(fields, "SamplingFrequency")
    if stated and not any(math.isclose(stated, rate, rel_tol=1e-3) for rate in rates):
        signals.notes.append(
            f"Its sidecar gives {stated:g} Hz, but the file's own {max(rates):g} Hz was used."
        )
    seconds = _positive(fields, "RecordingDuration")
    if seconds and not signals.breaks and abs(seconds - signals.duration) > 1 + seconds / 100:
        signals.notes.append(
            f"Its sidecar gives a duration of {seconds:g} s, but it holds {signals.duration:g} s. "
            "Check that the events still fit."
        )


def _check_joins_marked_bad(signals: Signals) -> None:
    """Accept bad spans as the joins, with a note: MNE marks joins so, but also blinks."""
    if not any(is_bad(mark.text) for mark in signals.marks):
        raise Refusal(f"its sidecar calls it discontinuous, but nothing says where. {_MARK_JOINS}")
    signals.notes.append(
        "Its sidecar calls it discontinuous, but it is split only at its bad times. If it has "
        'other joins, mark each as "boundary" in events.tsv.'
    )


def _split_epochs(seconds: float | None, signals: Signals, is_split: bool) -> None:
    sfreq = signals.max_sfreq
    n_samples, stated = round(signals.duration * sfreq), round((seconds or 0) * sfreq)
    # From first sample to last, an epoch lasts one sample less than it holds.
    fitting = [n for n in (stated, stated + 1) if stated > 1 and n_samples % n == 0]
    if is_split and not fitting:
        return
    if not 1 < stated <= n_samples:
        raise Refusal(
            "its sidecar calls it epoched, but gives no usable EpochLength. Add that, in seconds. "
            + _MARK_JOINS
        )
    length = fitting[0] if fitting else stated
    known = sorted(signals.breaks)
    placed = {round(gap.stored * sfreq + 0.01) for gap in known}
    joins = trial_breaks([length] * -(-n_samples // length), sfreq)
    if missing := [at for at, _ in joins if round(at * sfreq) not in placed]:
        signals.breaks += [Break(at, real_time(known, at)) for at in missing]
        signals.has_trials = True
        rest = "" if fitting else f" The last has only {n_samples % length / sfreq:g} s."
        signals.notes.append(
            f"As its RecordingType says, it was split into epochs of {length / sfreq:g} s.{rest}"
        )


def volume_timing(
    fields: dict[str, Any], in_header: float, n_volumes: int, options: ReadOptions
) -> tuple[float, list[Break], list[str]]:
    """Return the repetition time, any pauses between volumes, and notes.

    Headers often keep a default, so the user's word and then a sidecar's come first.
    """
    stated = _positive(fields, "RepetitionTime") or fields.get("RepetitionTime")
    breaks: list[Break] = []
    if fields.get("VolumeTiming") not in (None, [], "n/a"):
        stated, breaks = _from_onsets(fields["VolumeTiming"], n_volumes)
    tr = 1 / options.rate if options.rate else stated or in_header
    if not isinstance(tr, int | float) or not 0 < tr <= LONGEST_TR:
        raise Refusal("it gives no believable repetition time. Set `tr` in seconds.")
    if breaks and not math.isclose(tr, stated or 0, rel_tol=0.01):
        raise Refusal(f"its VolumeTiming advances by {stated:g} s, not {tr:g} s. Remove `tr`.")
    breaks = [Break(volume * tr, onset) for volume, onset in breaks]
    if in_header and not np.isclose(tr, in_header, rtol=1e-3):
        note = f"A repetition time of {tr:g} s was used; the header says {in_header:g} s."
        return tr, breaks, [note]
    if isinstance(stated, float) and not np.isclose(tr, stated, rtol=1e-3):
        note = f"A repetition time of {tr:g} s was used; the sidecar says {stated:g} s."
        return tr, breaks, [note]
    return tr, breaks, [] if options.rate else [f"The file gives a repetition time of {tr:g} s."]


def origin_notes(fields: dict[str, Any], in_header: float, tr: float) -> list[str]:
    """Say if a file's time begins a volume or more away from its first volume.

    Less is the reference of a slice-timing correction. It needs no shift, since a volume takes
    the state at the middle of its acquisition.
    """
    stated = fields.get("StartTime")
    first = float(stated) if isinstance(stated, int | float) and stated else in_header
    if not (abs(first) >= tr and math.isfinite(first)):
        return []
    return [
        f"It puts its first volume at {first:g} s, but labels count from that volume. If they "
        f"are on the file's own clock, set `label_offset = {-first:g}`."
    ]


def _from_onsets(listed: Any, n_volumes: int) -> tuple[float, list[Break]]:
    """The step within clusters of volumes, and each later cluster's first volume and onset."""
    is_numbers = isinstance(listed, list) and all(type(onset) in (int, float) for onset in listed)
    if not is_numbers or len(listed) != n_volumes or n_volumes < 2:
        raise Refusal(
            f"its VolumeTiming does not give a time for each of its {n_volumes} volumes. "
            "Correct the sidecar."
        )
    onsets = np.array(listed, float) - listed[0]
    steps = np.diff(onsets)
    usual = np.quantile(steps, 0.5, method="lower")
    if not (steps > 0.98 * usual).all() or not usual > 0 or (steps < 1.02 * usual).mean() < 0.6:
        raise Refusal(
            f"its VolumeTiming is uneven, with steps from {steps.min():g} to {steps.max():g} s, so "
            "a lag has no fixed length. Leave it out with `exclude`."
        )
    paused = steps >= 1.02 * usual
    breaks = [Break(at, float(onsets[at])) for at in (np.flatnonzero(paused) + 1).tolist()]
    return float(f"{steps[~paused].mean():.6g}"), breaks

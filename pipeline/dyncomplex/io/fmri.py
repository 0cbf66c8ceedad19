"""Censoring and confounds of fMRI: which volumes are left out, and what is regressed out."""

import re
from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from dyncomplex.errors import did_you_mean
from dyncomplex.io.failures import Refusal, listing, reading
from dyncomplex.io.formats.arrays import trial_reader
from dyncomplex.io.options import Companions, ReadOptions
from dyncomplex.io.recording import Floats
from dyncomplex.io.signals import Break, Mark, Signals
from dyncomplex.io.tabular.guess import parse_table
from dyncomplex.io.tabular.sheets import read_sheet
from dyncomplex.io.timeline import Timeline, real_time

Mask = NDArray[np.bool_]
Columns = dict[str, Floats]
_NON_STEADY = re.compile(r"non[-_ ]?steady[-_ ]?state", re.IGNORECASE)
_NOT_STEADY = "flagged as non_steady_state"
# Unflagged volumes must stand this many robust standard deviations above the first fifty.
_FAR_BRIGHTER = 10.0
_EARLY_VOLUMES = 50
_DIFFERENCES = re.compile(r"deriv|diff|framewise|dvars|rmsd|^fd", re.IGNORECASE)
_DISPLACEMENT = re.compile(r"framewise[-_ ]?displacement|fd", re.IGNORECASE)
_COMPCOR = re.compile(r"[atcw]_?comp_?cor", re.IGNORECASE)
# fMRIPrep writes as many of these columns as a run needs, which may be none.
_ONLY_IF_NEEDED = re.compile(
    r"(motion_outlier|non_steady_state(_outlier)?|cosine|aroma_motion)_?[*?]+", re.IGNORECASE
)


def check_no_fmri_options(options: ReadOptions, companions: Companions) -> None:
    """Refuse to ignore keys that apply to fMRI alone."""
    files = companions.confounds or companions.censor
    if (
        files
        or options.confound_columns
        or options.censor_volumes
        or any(options.censor_neighbours)
    ):
        raise Refusal(
            "confounds and censoring apply to fMRI alone. Remove those keys, or set `tr`."
        )


def read_volume_tables(
    signals: Signals, options: ReadOptions, companions: Companions
) -> tuple[Columns, Columns]:
    """Return the columns of `confounds` and of `censor`, with a row for each volume acquired.

    If `censor` is longer than the series, by just the volumes that it flags, those volumes were
    removed from it. They are put back as missing, so that no lag crosses the cuts.
    """
    paths = (companions.confounds, companions.censor)
    confounds, flags = (read_columns(path, options, signals) if path else {} for path in paths)
    n_stored = round(signals.duration * signals.max_sfreq)
    if companions.censor and _length(flags) > n_stored:
        kept = np.flatnonzero(~_flagged(flags, options, companions.censor))
        if len(kept) == n_stored:
            n_stored = _length(flags)
            _restore_volumes(signals, kept, n_stored, options)
            confounds = _spread(confounds, kept, n_stored)
    for path, table in zip(paths, (confounds, flags), strict=True):
        if table and _length(table) != n_stored:
            with reading(path):
                raise Refusal(
                    f"it has {_length(table)} rows of numbers, but there are {n_stored} volumes. "
                    "Give it one row for each volume acquired. If volumes were removed from the "
                    "series, flag just those in `censor`."
                )
    return confounds, flags


def framewise_displacement(confounds: Columns) -> Floats | None:
    return next((confounds[name] for name in confounds if _DISPLACEMENT.fullmatch(name)), None)


def _length(table: Columns) -> int:
    return max(map(len, table.values()), default=0)


def _flagged(flags: Columns, options: ReadOptions, path: Path) -> Mask:
    values = np.array(list(flags.values()))
    if not np.isin(values, (0, 1)).all():
        raise Refusal(f"{path.name} holds values other than 0 and 1. Check `censor`.")
    return (values == options.censor_value).any(axis=0)


def _spread(table: Columns, kept: NDArray[np.intp], n_volumes: int) -> Columns:
    """Fill in zeros for the removed volumes, if a table lacks them too."""
    if _length(table) != len(kept):
        return table
    rows = np.zeros((len(table), n_volumes))
    rows[:, kept] = list(table.values())
    return dict(zip(table, rows, strict=True))


def _restore_volumes(
    signals: Signals, kept: NDArray[np.intp], n_volumes: int, options: ReadOptions
) -> None:
    sfreq, n_channels = signals.max_sfreq, len(signals.channels)
    data = np.full((1, n_channels, n_volumes), np.nan)
    data[0][:, kept] = signals.fetch(range(n_channels), 0, len(kept))
    times = np.append(kept, n_volumes) / sfreq

    def acquired(stored: float) -> float:
        return float(times[min(round(stored * sfreq), len(kept))])

    labels = [channel.label.casefold() for channel in signals.channels]
    # Labels in the table's own rows move with them.
    if signals.column_labels and str(options.label_column).casefold() in labels:
        closed = sorted(Break(onset, stored) for stored, onset in signals.breaks)
        rows = [(real_time(closed, at), length, text) for at, length, text in signals.column_labels]
        signals.column_labels = [
            Mark(acquired(at), acquired(at + length) - acquired(at), text)
            for at, length, text in rows
        ]
        signals.marks_count_gaps = False
    # The breaks that its times show at the cuts are no longer needed.
    signals.breaks = [
        Break(acquired(stored), max(acquired(stored), onset + times[0]))
        for stored, onset in signals.breaks
        if acquired(stored) - acquired(stored - 1 / sfreq) < 1.5 / sfreq
    ]
    signals.fetch, signals.duration = trial_reader(data), n_volumes / sfreq
    signals.notes.append(
        f"{n_volumes - len(kept)} censored volumes had been removed from it, and were put back as "
        f"missing. Times and `censor_volumes` count all {n_volumes} that were acquired."
    )


def censoring_and_confounds(
    signals: Signals,
    timeline: Timeline,
    picks: Sequence[int],
    tables: tuple[Columns, Columns],
    options: ReadOptions,
    companions: Companions,
    bad_marks: list[Mark],
) -> tuple[list[int], Floats | None]:
    """Return the censored volumes, and any confounds, shape (n_confounds, n_volumes)."""
    n_volumes, (table, flags) = timeline.n_samples, tables
    same_rate = [at for at, c in enumerate(signals.channels) if c.sfreq == timeline.sfreq]
    data = np.full((len(signals.channels), n_volumes), np.nan)
    data[same_rate] = signals.fetch(same_rate, 0, n_volumes)
    signals.fetch = trial_reader(data[np.newaxis])
    types = np.array([channel.type for channel in signals.channels])
    # A slow recording that types its channels, as NIRS does, has none of the type "region".
    regions = data[types == "region"] if "region" in types else data[list(picks)]
    reasons = {"all zero or missing": ((regions == 0) | np.isnan(regions)).all(axis=0)}
    if not any(map(_NON_STEADY.match, table)):
        reasons["far brighter at the start (non-steady state)"] = _bright_start(regions)
    if max(options.censor_volumes, default=0) >= n_volumes:
        raise Refusal(f"its volumes are numbered 0 to {n_volumes - 1}. Correct `censor_volumes`.")
    reasons |= (
        stated := _stated_reasons(table, flags, n_volumes, options, companions, signals.notes)
    )
    confounds = {signals.channels[at].label: data[at] for at in np.flatnonzero(types == "confound")}
    if table:
        with reading(companions.confounds):
            confounds |= {name: table[name] for name in confound_names(table, options)}
    used = np.zeros(n_volumes, bool)
    for segment in timeline.segments(bad_marks):
        used[segment.start : segment.stop] = True
    used &= ~np.any(list(reasons.values()), axis=0)
    confounds, spikes = _without_spikes(confounds, used)
    reasons["marked by a spike regressor"] = spikes & used
    used &= ~spikes
    moved = np.any([spikes, *(stated[why] for why in stated if why != _NOT_STEADY)], axis=0)
    reasons["next to one of those"] = used & _neighbours(moved, *options.censor_neighbours)
    used &= ~reasons["next to one of those"]
    censored, account = _count_censored(reasons, options, companions)
    signals.notes += account
    if not confounds:
        if options.confound_columns and not spikes.any():
            signals.notes.append("It has none of `confound_columns`, so nothing was regressed out.")
        return censored, None
    if 2 * len(confounds) >= used.sum():
        raise Refusal(
            f"{len(confounds)} confound(s) need {2 * len(confounds) + 1} usable volumes, and it "
            f"has {used.sum()} of {n_volumes}. "
            + " ".join([*account, "Choose fewer in `confound_columns`, or censor less."])
        )
    signals.notes += notes_on_confounds(list(confounds), list(table))
    return censored, standardised(confounds, used)


def _neighbours(marked: Mask, before: int, after: int) -> Mask:
    return np.convolve(marked, np.ones(before + 1 + after))[before:][: len(marked)] > 0


def _without_spikes(confounds: Columns, used: Mask) -> tuple[Columns, Mask]:
    """Return the other confounds, and the volumes that a confound singles out.

    Regressing out such a confound would set its volume to zero in every region, and lags would
    cross those zeros. Once it is censored, a spike's derivative singles out the next volume.
    """
    spikes = np.zeros(len(used), bool)
    kept = {name: values for name, values in confounds.items() if _spike(values) is None}
    for values in (confounds[name] for name in confounds.keys() - kept.keys()):
        spikes[_spike(values)] = True
    while True:
        among = {name: _spike(np.where(used & ~spikes, kept[name], np.nan)) for name in kept}
        if not (volumes := [volume for volume in among.values() if volume is not None]):
            return kept, spikes
        spikes[volumes] = True
        kept = {name: values for name, values in kept.items() if among[name] is None}


def _spike(values: Floats) -> int | None:
    """Return the one volume at which a series leaves its constant level, if there is one."""
    volumes = np.flatnonzero(np.isfinite(values))
    if len(volumes) < 3:
        return None
    odd = volumes[values[volumes] != np.median(values[volumes])]
    return int(odd[0]) if len(odd) == 1 else None


def _stated_reasons(
    table: Columns,
    flags: Columns,
    n_volumes: int,
    options: ReadOptions,
    companions: Companions,
    notes: list[str],
) -> dict[str, Mask]:
    """Return the volumes that the recipe and the tables censor, by the reason."""
    reasons = {}
    if flagged := [values == 1 for name, values in table.items() if _NON_STEADY.match(name)]:
        reasons[_NOT_STEADY] = np.any(flagged, axis=0)
    reasons["listed"] = np.isin(np.arange(n_volumes), options.censor_volumes)
    for pattern, threshold in options.censor_above:
        with reading(companions.confounds):
            for name in select_columns(list(table), (pattern,), "censor_above"):
                if np.isnan(table[name]).all():
                    raise Refusal(f"its column {name!r} is empty. Correct `censor_above`.")
                if threshold is True:
                    notes.append(_true_as_threshold(name, table[name]))
                reasons[f"{name} above {threshold:g}"] = table[name] > threshold
    if path := companions.censor:
        reasons[f"flagged in {path.name}"] = _flagged(flags, options, path)
    return reasons


def _count_censored(
    reasons: dict[str, Mask], options: ReadOptions, companions: Companions
) -> tuple[list[int], list[str]]:
    """Return the censored volumes, and a note that counts them by cause."""
    censored: Mask = np.any(list(reasons.values()), axis=0)
    counts = ", ".join(f"{mask.sum()} {why}" for why, mask in reasons.items() if mask.any())
    account = f"{censored.sum()} of {len(censored)} volumes are censored: {counts}."
    if censored.all():
        remedies = {
            "Raise the threshold in `censor_above`": options.censor_above,
            "Lower `censor_neighbours`": any(options.censor_neighbours),
            "Check `censor_value`": companions.censor,
            "List fewer in `censor_volumes`": options.censor_volumes,
        }
        advice = ". ".join(text for text, key in remedies.items() if key) or "Check the file"
        raise Refusal(f"{account} {advice}, or leave the recording out with `exclude`.")
    return np.flatnonzero(censored).tolist(), [account] if censored.any() else []


def _true_as_threshold(name: str, values: Floats) -> str:
    if np.isin(values[~np.isnan(values)], (0, 1)).all():
        raise Refusal(
            f"its column {name!r} holds flags, and none is above true. Write 0 in `censor_above`."
        )
    return f"`censor_above` is true for {name}, which was taken as 1. Give it a number."


def _bright_start(regions: Floats) -> Mask:
    """Find the first volumes of a run, taken before the magnetisation had settled."""
    bright = np.zeros(regions.shape[1], bool)
    early = regions[:, :_EARLY_VOLUMES]
    early = early[np.isfinite(early).all(axis=1) & early.any(axis=1)]
    if not len(early) or early.shape[1] < _EARLY_VOLUMES // 2:
        return bright
    excess = early - np.median(early, axis=1, keepdims=True)
    overall = excess.mean(axis=0) - np.median(excess.mean(axis=0))
    spread = 1.4826 * np.median(np.abs(overall))
    if spread > 0 and overall[0] > _FAR_BRIGHTER * spread and (excess[:, 0] > 0).mean() >= 0.9:
        # The excess dies away, so its tail is held to a lower bar.
        bright[: np.argmin(overall > _FAR_BRIGHTER / 3 * spread)] = True
    return bright


def retype_confounds(signals: Signals, options: ReadOptions, companions: Companions) -> None:
    """Retype the recording's own columns that are confounds, so that they are not analysed."""
    if options.confound_columns and not companions.confounds:
        named = select_columns(
            [c.label for c in signals.channels], options.confound_columns, "confound_columns"
        )
        for channel in signals.channels:
            channel.type = "confound" if channel.label in named else channel.type


def confound_names(table: Columns, options: ReadOptions) -> list[str]:
    if options.confound_columns is not None:
        return select_columns(list(table), options.confound_columns, "confound_columns")
    if "framewise_displacement" in table and "global_signal" in table:
        raise Refusal(
            "fMRIPrep's confounds are a menu, not meant to be used all at once. "
            'Choose among them in `confound_columns`, such as ["trans_?", "rot_?", "csf"].'
        )
    return list(table)


def notes_on_confounds(chosen: list[str], offered: list[str]) -> list[str]:
    notes = [f"These confounds were regressed out: {listing(chosen)}."]
    if any(map(_COMPCOR.match, chosen)) and _has_cosines(offered) and not _has_cosines(chosen):
        notes.append(
            'fMRIPrep finds CompCor components after removing slow drifts. Add "cosine*" to '
            "`confound_columns`, unless `preprocess.highpass` removes those."
        )
    return notes


def _has_cosines(names: list[str]) -> bool:
    return any(column_key(name).startswith("cosine") for name in names)


def standardised(confounds: Columns, used: NDArray[np.bool_]) -> Floats:
    rows = []
    for name, values in confounds.items():
        # Derivatives have no first value; like nilearn, take the second.
        if np.isnan(values[0]) and _DIFFERENCES.search(name):
            values = np.r_[values[1], values[1:]]
        if (holes := np.flatnonzero(used & ~(np.abs(values) < 1e100))).size:
            raise Refusal(
                f"the confound {name!r} has no value at volume {holes[0]}. "
                "Fill it in, or list that volume in `censor_volumes`."
            )
        # Taking off one value first leaves a constant exactly zero.
        values = np.where(used, values - values[used][0], 0.0)
        rows.append((values - values[used].mean()) / (values[used].std() or 1.0))
    return np.array(rows)


def read_columns(path: Path, options: ReadOptions, signals: Signals) -> Columns:
    """Read a table with a row for each volume. Unnamed columns are numbered from 1."""
    with reading(path):
        sheet = read_sheet(path, options.encoding, options.sheet, "sheet")
        table = parse_table(sheet, decimal=options.decimal, header=None)
        numeric = [(c.name, c.numbers) for c in table.columns if c.numbers is not None]
        # Beside named columns, one without a name holds row numbers.
        kept = [(n, v) for n, v in numeric if n or not table.has_header]
        columns = {name or str(number): values for number, (name, values) in enumerate(kept, 1)}
        if len(columns) < len(kept):
            raise Refusal("two of its columns have the same name. Rename one.")
        if not columns or not table.n_rows:
            raise Refusal("it holds no numbers. Give it a row of them for each volume.")
    if texts := [c.name or "unnamed" for c in table.columns if c.numbers is None and any(c.texts)]:
        signals.notes.append(f"{path.name}: columns of text were skipped: {listing(texts)}.")
    signals.notes += [n if path.name in n else f"{path.name}: {n}" for n in table.notes]
    return columns


def select_columns(names: list[str], patterns: tuple[str, ...], key: str) -> list[str]:
    chosen: set[str] = set()
    for pattern in patterns:
        matches = [
            n for n in names if n == pattern or fnmatchcase(column_key(n), column_key(pattern))
        ]
        if not matches and not _ONLY_IF_NEEDED.fullmatch(pattern):
            raise Refusal(
                f"it has no column {pattern!r}.{did_you_mean(pattern, names)} Correct `{key}`."
            )
        chosen.update(matches)
    return [name for name in names if name in chosen]


def column_key(name: str) -> str:
    return name.casefold().replace(" ", "_")

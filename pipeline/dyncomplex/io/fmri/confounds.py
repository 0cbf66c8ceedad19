"""The series that are regressed out of the regions."""

import re

import numpy as np
from numpy.typing import NDArray

from dyncomplex.io.failures import Refusal, listing
from dyncomplex.io.fmri.tables import column_key, select_columns
from dyncomplex.io.options import Companions, ReadOptions
from dyncomplex.io.recording import Floats
from dyncomplex.io.signals import Signals

_DIFFERENCES = re.compile(r"deriv|diff|framewise|dvars|rmsd|^fd", re.IGNORECASE)
_COMPCOR = re.compile(r"[atcw]_?comp_?cor", re.IGNORECASE)


def set_confounds_aside(signals: Signals, options: ReadOptions, companions: Companions) -> None:
    """Retype the recording's own columns that are confounds, so that they are not analysed."""
    if options.confound_columns and not companions.confounds:
        named = select_columns(
            [c.label for c in signals.channels], options.confound_columns, "confound_columns"
        )
        for channel in signals.channels:
            channel.type = "confound" if channel.label in named else channel.type


def confound_names(table: dict[str, Floats], options: ReadOptions) -> list[str]:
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
    if _lacks_cosines(chosen, offered):
        notes.append(
            'fMRIPrep finds CompCor components after removing slow drifts. Add "cosine*" to '
            "`confound_columns`, unless `preprocess.highpass` removes those."
        )
    return notes


def _lacks_cosines(chosen: list[str], offered: list[str]) -> bool:
    has_cosines = [
        any(column_key(n).startswith("cosine") for n in names) for names in (chosen, offered)
    ]
    return any(map(_COMPCOR.match, chosen)) and has_cosines == [False, True]


def standardised(confounds: dict[str, Floats], used: NDArray[np.bool_]) -> Floats:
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

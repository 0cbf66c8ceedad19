"""The stages that a model scored, as the Dataset's variables and as files of labels."""

import numpy as np
import xarray as xr

from dyncomplex.io.labels import UNSCORED
from dyncomplex.io.labels.staging import EPOCH_SECONDS
from dyncomplex.results.artefacts import file_stems
from dyncomplex.results.variables import Variables, text, variable
from dyncomplex.stages.cohort import Cohort

_FOLDER, _DIM = "hypnograms", "hypnogram_epoch"
_FIELDS = ("recording", "onset", "stage", "confidence", "used")
HYPNOGRAM_NAMES = {_DIM, *(f"hypnogram_{name}" for name in _FIELDS)}


def hypnogram_variables(cohort: Cohort) -> Variables:
    rows = [
        (entry.source.name, *epoch, epoch.confidence >= entry.source.options.staging_confidence)
        for entry in cohort.entries
        if entry.header.hypnogram
        for epoch in entry.header.hypnogram.epochs
    ]
    if not rows:
        return {}
    names, onsets, stages, confidences, used = zip(*rows, strict=True)
    return {
        "hypnogram_recording": text(_DIM, names, "Recording"),
        "hypnogram_onset": variable(_DIM, np.array(onsets), "Onset of the epoch", "s"),
        "hypnogram_stage": text(_DIM, stages, "The likeliest stage, model-labelled"),
        "hypnogram_confidence": variable(_DIM, np.array(confidences), "That stage's probability"),
        "hypnogram_used": variable(_DIM, np.array(used), "False if it was left unscored"),
    }


def hypnogram_files(results: xr.Dataset) -> dict[str, str]:
    """The text of each by its path in the output folder. Each can be given back as `labels`."""
    if not results.sizes.get(_DIM):
        return {}
    stems = file_stems([*results.window_recording.values, *results.hypnogram_recording.values])
    files: dict[str, list[str]] = {}
    columns = (results[f"hypnogram_{name}"].values for name in _FIELDS)
    for recording, onset, stage, confidence, is_used in zip(*columns, strict=True):
        lines = files.setdefault(f"{_FOLDER}/{stems[recording]}.csv", [])
        label = stage if is_used else UNSCORED
        lines.append(f"{onset:.12g},{EPOCH_SECONDS},{label},{confidence:.3f}\n")
    return {name: "onset,duration,stage,confidence\n" + "".join(x) for name, x in files.items()}

"""Concerns about where in frequency a finding lies. A selection makes them again."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from dyncomplex.results.concerns.concern import Concern, abridge
from dyncomplex.results.findings import QUESTION_LABELS
from dyncomplex.results.quality import question_in_words

_MUSCLE_HZ = 30
_LITTLE_POWER = 0.01
_MOST_NAMED = 6
_REMEDY = (
    "Look at the figure of frequencies. Run again with `preprocess.resample` at twice the highest "
    "frequency that you trust, and see whether the finding stays."
)


def doubtful_frequencies(results: xr.Dataset, recipe: dict[str, Any]) -> Iterator[Concern]:
    """Only what survives the mixing control could be taken for coupling, so only that counts."""
    if "finding_excess_by_frequency" not in results:
        return
    is_eeg = json.loads(results.attrs["choices"])["kind"] != "fmri"
    if named := _mostly_in(results, recipe, is_eeg & (results.frequency_bin > _MUSCLE_HZ)):
        yield Concern(
            "caution",
            f"Findings that lie mostly above {_MUSCLE_HZ} Hz",
            f"Muscle dominates scalp EEG there. Of the difference beyond volume conduction, this "
            f"much is above {_MUSCLE_HZ} Hz: {named}.",
            _REMEDY,
        )
    power = results.pooled_power
    is_faint = power.copy(data=[power.where(power <= own).sum() < _LITTLE_POWER for own in power])
    if named := _mostly_in(results, recipe, is_faint & power.notnull()):
        yield Concern(
            "caution",
            "Findings that lie where there is almost no power",
            "The measures weigh all frequencies alike, so a faint artefact can decide them. Of the "
            "difference beyond volume conduction, this much is at frequencies that together hold "
            f"under {_LITTLE_POWER:.0%} of the power: {named}.",
            _REMEDY,
        )


def _mostly_in(results: xr.Dataset, recipe: dict[str, Any], bins: xr.DataArray) -> str:
    """Name the findings that have over half of their excess in these bins."""
    excess = results.finding_excess_by_frequency
    whole = excess.sum("frequency_bin")
    shares = excess.where(bins).sum("frequency_bin") / whole.where(whole != 0)
    is_found = results.finding_p_adjusted <= recipe["significance"]["alpha"]
    is_found &= results.finding_verdict.sel(control="mixing") == "survives"
    named = []
    for question, measure in np.argwhere((is_found & (shares > 0.5)).values):
        labels = [results[f"finding_{name}"].values[question] for name in QUESTION_LABELS]
        share, name = min(shares.values[question, measure], 1), results.measure.values[measure]
        named.append(f"{share:.0%} of {name} for {question_in_words(labels)}")
    return abridge(named, _MOST_NAMED)

"""Concerns that a finding comes from the quality of the recordings, or from doubtful frequencies.

A selection makes them again from the results.
"""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from dyncomplex.inference.quality import INDICES
from dyncomplex.results.concerns.concern import Concern, abridge
from dyncomplex.results.findings import QUESTION_LABELS
from dyncomplex.results.quality import evoked_states, question_in_words, stored_quality, tests_table

_MOST_QUESTIONS = 4
_MUSCLE_HZ = 30
_LITTLE_POWER = 0.01
_MOST_NAMED = 6
_REMEDY = (
    "Look at the figure of frequencies. Run again with `preprocess.resample` at twice the highest "
    "frequency that you trust, and see whether the finding stays."
)


def unequal_quality(results: xr.Dataset, recipe: dict[str, Any]) -> Iterator[Concern]:
    if (tests := tests_table(results)) is None:
        return
    differing = tests[tests.p_adjusted <= recipe["significance"]["alpha"]]
    if differing.empty:
        return
    ratios, losses = [], []
    for labels, rows in differing.groupby(list(QUESTION_LABELS), sort=False):
        told = ", ".join(f"{row.quality} {row.ratio:.3g} times" for row in rows.itertuples())
        ratios.append(f"For {question_in_words(labels)}: {told}.")
    if len(ratios) > _MOST_QUESTIONS:
        ratios[_MOST_QUESTIONS:] = ["quality_tests.csv has the other questions."]
    for name, rows in tests[tests.explains != ""].groupby("quality", sort=False):
        measures = abridge(dict.fromkeys(";".join(rows.explains).split(";")))
        losses.append(f"A difference between groups in {measures} is lost on adjusting for {name}.")
    names = ", ".join(name for name in INDICES if name in set(differing.quality))
    advice = (
        'To adjust groups for one, write `covariates = ["muscle"]` or the like under [compare].'
        if (differing.group_a != "").any()
        else "States usually differ so, and the controls allow for it. Adjusting for these as "
        "covariates would remove the difference between the states too."
    )
    yield Concern(
        "caution",
        f"The recordings differ in {names}",
        " ".join([*ratios, *losses, "Such differences can move a measure by themselves."]),
        f"Look at quality.csv, and report these with the findings. {advice}",
    )


def evoked_response(results: xr.Dataset, recipe: dict[str, Any]) -> Iterator[Concern]:
    if states := evoked_states(stored_quality(results)):
        yield Concern(
            "serious",
            "The epochs share an evoked response",
            f"The epochs of {abridge(states)} share a time-locked response. It reaches the "
            "channels at different times, which passes for coupling and survives every control.",
            "Set `preprocess.remove_evoked = true` to subtract each state's mean over epochs.",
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

"""Concerns about the quality of the recordings. A selection makes them again from the results."""

from collections.abc import Iterator
from typing import Any

import xarray as xr

from dyncomplex.inference.quality import INDICES
from dyncomplex.results.concerns.concern import Concern, abridge
from dyncomplex.results.findings import QUESTION_LABELS
from dyncomplex.results.quality import (
    evoked_states,
    question_in_words,
    stored_quality,
    tests_table,
)

_MOST_QUESTIONS = 4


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

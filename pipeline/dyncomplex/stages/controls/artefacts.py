"""The artefacts control: the means over windows, without those that hold an artefact."""

from dataclasses import replace

import numpy as np

from dyncomplex.inference.controls import Control
from dyncomplex.inference.values import LayerName
from dyncomplex.stages.estimate.values import (
    ControlLayers,
    Measurements,
    time_courses,
    window_layer,
)
from dyncomplex.stages.estimate.windows import MeasuredSpan


def estimate(run: Measurements) -> ControlLayers | str:
    """Each subject and state keeps the bias that was found in all its windows."""
    recipe, recordings = run.plan.recipe, run.recordings
    if recipe.artefacts.action == "ignore":
        return "Artefacts were not looked for."
    if recipe.leaves_artefacts_out:
        layer = run.values.main
        reasons = ["The contrast itself leaves artefacts out."] * len(recordings)
    else:
        layer = window_layer(run, _is_clean)
        has_any = (any(part.span.artefacts for part in own.spans) for own in recordings)
        reasons = [
            "" if has else "No artefact was found in the contrast's windows." for has in has_any
        ]
    by_row = np.broadcast_to(np.array(reasons, object)[:, None], layer.value.shape)
    courses = tuple(time_courses(run, _is_clean)) if run.window_questions else ()
    return ControlLayers({LayerName("artefacts"): replace(layer, reasons=by_row, courses=courses)})


def _is_clean(measured: MeasuredSpan) -> bool:
    return not measured.span.artefacts


CONTROL = Control(
    "artefacts",
    title="Without artefacts",
    cause="artefacts",
    method="without the windows that held artefacts",
    why_no_test="Too few subjects or bouts keep a window without them.",
    estimate=estimate,
)

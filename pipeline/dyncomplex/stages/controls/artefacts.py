"""The artefacts control: the means over windows, without those that hold an artefact."""

from dataclasses import replace

import numpy as np

from dyncomplex.inference.controls import Control
from dyncomplex.inference.values import LayerName
from dyncomplex.stages.estimate.values import ControlLayers, Measurements, window_layer


def estimate(run: Measurements) -> ControlLayers | str:
    """Each subject and state keeps the bias that was found in all its windows."""
    recipe, recordings = run.plan.recipe, run.recordings
    if recipe.artefacts.action == "ignore":
        return "Artefacts were not looked for."
    if recipe.leaves_artefacts_out:
        layer = replace(run.values.main, courses=())
        reasons = ["The contrast itself leaves artefacts out."] * len(recordings)
    else:
        layer = window_layer(run, lambda measured: not measured.span.artefacts)
        has_any = (any(part.span.artefacts for part in own.spans) for own in recordings)
        reasons = [
            "" if has else "No artefact was found in the contrast's windows." for has in has_any
        ]
    by_row = np.broadcast_to(np.array(reasons, object)[:, None], layer.value.shape)
    return ControlLayers({LayerName("artefacts"): replace(layer, reasons=by_row)})


CONTROL = Control(
    "artefacts",
    title="Without artefacts",
    cause="artefacts",
    method="without the windows that held artefacts",
    kinds=("contrast",),
    why_no_test="Too few subjects or bouts keep a window without them.",
    estimate=estimate,
)

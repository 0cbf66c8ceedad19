"""The pooled control: one model of all of a recording's windows in a state."""

from dataclasses import replace

import numpy as np

from dyncomplex.inference.controls import Control
from dyncomplex.inference.values import POOLED, LayerName
from dyncomplex.stages.estimate.values import ControlLayers, Measurements, with_reasons


def estimate(run: Measurements) -> ControlLayers:
    layer = with_reasons(run.values.layers[LayerName(POOLED)], run, POOLED)
    recipe = run.plan.recipe
    if recipe.windows.pool and recipe.significance.bootstrap:
        repeats = "The contrast itself is of pooled models."
        layer = replace(layer, reasons=np.where(layer.reasons == "", repeats, layer.reasons))
    return ControlLayers({LayerName(POOLED): layer})


CONTROL = Control(
    POOLED,
    title="In pooled models",
    cause="the averaging of single windows",
    method="from the pooled values",
    kinds=("contrast",),
    estimate=estimate,
)

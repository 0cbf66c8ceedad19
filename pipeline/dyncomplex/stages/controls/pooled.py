"""The pooled control: one model of all of a recording's windows in a state."""

from dataclasses import replace

import numpy as np

from dyncomplex.inference.controls import Control
from dyncomplex.inference.values import POOLED, LayerName
from dyncomplex.stages.estimate.values import ControlLayers, Measurements, with_reasons


def estimate(run: Measurements) -> ControlLayers:
    pooled = {name: layer for name, layer in run.values.layers.items() if name.name == POOLED}
    layers, recipe = with_reasons(pooled, run, POOLED), run.plan.recipe
    if recipe.windows.pool and recipe.significance.bootstrap:
        layer, repeats = layers[LayerName(POOLED)], "The contrast itself is of pooled models."
        reasons = np.where(layer.reasons == "", repeats, layer.reasons)
        layers[LayerName(POOLED)] = replace(layer, reasons=reasons)
    return ControlLayers(layers)


CONTROL = Control(
    POOLED,
    title="In pooled models",
    cause="the averaging of single windows",
    method="from the pooled values",
    estimate=estimate,
)

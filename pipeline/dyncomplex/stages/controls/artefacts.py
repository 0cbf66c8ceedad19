"""The artefacts control: the means over windows, without those that hold an artefact."""

from collections import defaultdict
from dataclasses import replace
from itertools import chain

import numpy as np

from dyncomplex.inference.controls import Control
from dyncomplex.inference.values import LayerName
from dyncomplex.stages.estimate.intervals import add_intervals
from dyncomplex.stages.estimate.values import (
    ControlLayers,
    Measurements,
    time_courses,
    window_layer,
)
from dyncomplex.stages.estimate.windows import MeasuredSpan, link_seed, measure_span
from dyncomplex.stages.plan.artefacts import clear_of_artefacts

_LEAST_SHARE_LEFT = 0.5  # Of a window, once its artefacts are cut out.


def estimate(run: Measurements) -> ControlLayers | str:
    """A subject and state keeps the bias that was found in all its windows, unless they are cut."""
    recipe, recordings = run.plan.recipe, run.recordings
    if recipe.artefacts.action == "ignore":
        return "Artefacts were not looked for."
    if recipe.leaves_artefacts_out:
        layer = run.values.main
        reasons = ["The contrast itself leaves artefacts out."] * len(recordings)
    else:
        run = _with_cut_windows(run)
        layer = window_layer(run, _is_clean)
        has_any = (any(part.span.artefacts for part in own.spans) for own in recordings)
        reasons = [
            "" if has else "No artefact was found in the contrast's windows." for has in has_any
        ]
    by_row = np.broadcast_to(np.array(reasons, object)[:, None], layer.value.shape)
    courses = tuple(time_courses(run, _is_clean)) if run.window_questions else ()
    return ControlLayers({LayerName("artefacts"): replace(layer, reasons=by_row, courses=courses)})


def _with_cut_windows(run: Measurements) -> Measurements:
    """Where a recording has no clean window in a state, cut the artefacts out and measure again.

    Leaving it out would lose the very subjects whom artefacts affect. In fMRI one spike is enough.
    """
    plan, sfreq, tasks = run.plan, run.plan.options.sfreq, {}
    unclean = (spans for _, _, spans in run.recordings if not any(map(_is_clean, spans)))
    for measured in chain.from_iterable(unclean):
        entry = measured.entry
        options = plan.options.without_pooled_matrices().sampled_for(entry.source.subject)
        settings = plan.cleaning, options, plan.recipe.stationarity.drop, link_seed(plan, entry)
        for index in np.flatnonzero(measured.used).tolist():
            window = measured.span.window(index, sfreq)
            cut = replace(clear_of_artefacts(window, entry, sfreq), artefacts="")
            if cut.window_length >= _LEAST_SHARE_LEFT * window.window_length:
                tasks[measured, cut] = entry.task(measure_span, cut, *settings)
    cohort, results = plan.cohort.run_by_key(tasks, "Measuring between artefacts")
    cut_windows = defaultdict(list)
    for (measured, cut), result in results.items():
        if (again := MeasuredSpan(measured.entry, cut, result)).used.all():
            cut_windows[measured].append(again)

    def cleared(measured: MeasuredSpan) -> list[MeasuredSpan]:
        return cut_windows.get(measured) or [replace(measured, is_averaged=_is_clean(measured))]

    # The artefacts had a part in the bias, and shorter windows have more.
    changed = [
        replace(cell, spans=tuple(chain.from_iterable(map(cleared, cell.spans))))
        for cell in run.cells
        if any(measured in cut_windows for measured in cell.spans)
    ]
    _, changed = add_intervals(plan, cohort, plan.options, changed)
    by_key = {(cell.subject, cell.state): cell for cell in changed}
    return replace(run, cells=[by_key.get((c.subject, c.state), c) for c in run.cells])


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

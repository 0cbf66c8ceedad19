"""The Dataset's variables for where the channels lie, and how they were reduced."""

import numpy as np

from dyncomplex.results.variables import Variables, text, variable
from dyncomplex.stages.plan.plan import Plan


def montage_variables(plan: Plan) -> Variables:
    montage, found = plan.montage, {}
    if montage.projection is not None:
        found["input_channel"] = text("input_channel", montage.channels, "Channel as read")
        meaning = "Weight of each standardised channel in each group or component"
        found["projection"] = variable(("channel", "input_channel"), montage.projection, meaning)
    else:
        header = plan.cohort.entries[0].header
        positions = header.positions[[header.channels.index(name) for name in montage.channels]]
        found["position"] = variable(("channel", "axis"), positions, "Head coordinates", "m")
    if montage.subsets:
        found["subset_channels"] = variable(
            ("subset", "member"), np.array(montage.subsets), "Indices of each random subset"
        )
    return found

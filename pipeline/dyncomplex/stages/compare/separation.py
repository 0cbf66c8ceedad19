"""How well each measure tells a contrast's states apart, in subjects who were left out."""

import numpy as np

from dyncomplex.stages.compare.pairing import Pairing
from dyncomplex.stages.compare.values import Observation, StateValues
from dyncomplex.stats.missing import known_mean
from dyncomplex.stats.separation import auc, auc_between, auc_within
from dyncomplex.utils.arrays import Array


def separation(values: StateValues, pairing: Pairing) -> tuple[Array, Array]:
    """The AUC within a subject who was left out, and between two who were.

    The first is of windows where there are any. With no pairs it is the second.
    """
    values = pairing.select(values)
    table = values.table(pairing.states)
    between = auc_between(table.values[:, 0], table.values[:, 1])

    def rows(observations: list[Observation]) -> Array:
        finest = ((e.windows, e.bouts, e.value[None]) for e in observations)
        return np.concatenate([next(x for x in each if x is not None) for each in finest])

    def area(subject: str) -> Array:
        """Within the strata that hold both states, if any does."""
        own = [values.of_subject(subject, state) for state in pairing.states]
        shared = set.intersection(*({each.stratum for each in some} for some in own))
        strata = [[[e for e in some if e.stratum == at] for some in own] for at in sorted(shared)]
        return known_mean(np.array([auc(rows(a), rows(b)) for a, b in strata or [own]]))

    pairs = sorted(set(pairing.subjects[0]) & set(pairing.subjects[1]))
    return auc_within(np.array([area(who) for who in pairs])) if pairs else between, between

"""Each subject and state against its pooled models with blocks reversed in time."""

import numpy as np

from dyncomplex.stages.estimate.null_tests import with_null_tests
from dyncomplex.stages.estimate.subject_states import SubjectState
from dyncomplex.stages.plan.plan import Plan
from dyncomplex.stages.pooled.models import PooledModels


def with_reversal_tests(plan: Plan, pooled: PooledModels, cell: SubjectState) -> SubjectState:
    """The pooled value against those with blocks reversed at random, recording by recording."""
    models = pooled.of(cell.subject, cell.state)
    if not (usable := [each.results for each in models if each.is_known and each.can_reverse]):
        return cell
    observed = np.mean([each.value for each in usable], axis=0)
    drawn = np.mean([each.reversals for each in usable], axis=0)
    return with_null_tests(plan, pooled.options, cell, observed[None], drawn[None])

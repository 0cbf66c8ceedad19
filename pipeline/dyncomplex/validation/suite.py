"""Every check, as one table."""

from collections.abc import MutableMapping
from dataclasses import replace

import pandas as pd

from dyncomplex.errors import import_extra
from dyncomplex.validation.accuracy import (
    check_closed_forms,
    check_convergence,
    check_coverage,
    check_orders,
    check_pooled_coverage,
)
from dyncomplex.validation.checks import Bench, Check
from dyncomplex.validation.conclusions import check_conclusions, check_group_conclusions
from dyncomplex.validation.controls import check_artefacts, check_controls
from dyncomplex.validation.decoding import check_decoding
from dyncomplex.validation.error_rates import (
    check_links,
    check_reversals,
    check_stationarity_verdict,
    check_surrogates,
)
from dyncomplex.validation.lengths import check_lengths
from dyncomplex.validation.networks import check_networks
from dyncomplex.validation.questions import check_cohorts, check_comparisons, check_effects

_GROUPS = (
    check_closed_forms,
    check_convergence,
    check_orders,
    check_comparisons,
    check_effects,
    check_cohorts,
    check_lengths,
    check_networks,
    check_pooled_coverage,
    check_controls,
    check_conclusions,
    check_group_conclusions,
    check_decoding,
    check_artefacts,
    check_reversals,
    check_coverage,
    check_links,
    check_surrogates,
    check_stationarity_verdict,
)
_COLUMNS = [
    "check",
    "case",
    "measure",
    "truth",
    "estimate",
    "mc_error",
    "runs",
    "required",
    "verdict",
]


def run_checks(bench: Bench, done: MutableMapping[str, list[Check]] | None = None) -> pd.DataFrame:
    """``done`` holds the groups of checks that need not be run again, and gets each further one."""
    if bench.full:  # Rather than fail after an hour.
        import_extra("sklearn", "learn", "The full validation")
    done = {} if done is None else done
    for group in (group for group in _GROUPS if group.__name__ not in done):
        done[group.__name__] = [replace(check, full=bench.full) for check in group(bench)]
    checks = [check for group in _GROUPS for check in done[group.__name__]]
    table = pd.DataFrame(
        [[getattr(each, name) for name in _COLUMNS] for each in checks], columns=_COLUMNS
    )
    table.insert(5, "bias", table.estimate - table.truth)
    return table

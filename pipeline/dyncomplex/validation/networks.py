"""Simulated fMRI of eight networks of unequal size, of which one changes."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.signal import lfilter

from dyncomplex.inference.design import Design
from dyncomplex.inference.findings import infer_by_network
from dyncomplex.inference.questions.contrast import Contrast
from dyncomplex.inference.questions.question import Settings
from dyncomplex.stages.networks import with_networks
from dyncomplex.stages.plan.regions import Regions
from dyncomplex.stages.tasks import close_recording
from dyncomplex.utils.arrays import Array
from dyncomplex.utils.seeds import seed_for
from dyncomplex.validation.checks import ALPHA, MOST_FALSE, Bench, Check, from_bank, rate_check
from dyncomplex.validation.cohorts import DRAWS
from dyncomplex.validation.trial import analyse

MEASURES = ("correlation", "synergy", "redundancy", "cn", "cd")
SIZES = (4, 5, 5, 6, 7, 8, 10, 15)
_OWNERS = np.repeat(np.arange(len(SIZES)), SIZES)
# Of a network's own signal in its regions, and of one that all share, beside noise of size 1.
_WEIGHT, _CHANGED_WEIGHT, _GLOBAL_WEIGHT = 0.6, 0.9, 0.3
_BETWEEN_SCANS = 0.1  # The standard deviation of a weight's logarithm.
_VOLUMES, _TR = {"a": 150, "b": 200}, 2.0
_SUBJECTS, _BANK, _COHORTS, _LEAST_POWER = 12, 120, 200, 0.8


def record(n_volumes: int, changed: int | None, rng: np.random.Generator) -> Array:
    def slow(count: int, pole: float) -> Array:
        noise = rng.standard_normal((count, n_volumes + 50))
        return lfilter([np.sqrt(1 - pole**2)], [1, -pole], noise)[:, 50:]

    weights = np.where(np.arange(len(SIZES)) == changed, _CHANGED_WEIGHT, _WEIGHT)
    weights = weights * rng.lognormal(0, _BETWEEN_SCANS, len(SIZES))
    networks = weights[:, None] * slow(len(SIZES), 0.7) + _GLOBAL_WEIGHT * slow(1, 0.7)
    return networks[_OWNERS] + slow(len(_OWNERS), 0.3)


def find_in_cohorts(changed: int, n_bank: int, n_cohorts: int, seed: int) -> Array:
    """By cohort and measure: whether the change is found, and whether one is found elsewhere.

    The changed network's ties to the others do change, so they count as neither.
    """
    rng = np.random.default_rng(seed)
    recordings = {
        (f"s{subject}", state): record(length, changed if state == "a" else None, rng)
        for subject in range(n_bank)
        for state, length in _VOLUMES.items()
    }
    tables = {"windows": {"length": "all"}, "measures": {"include": MEASURES}}
    tables |= {"channels": {"subset_size": 8, "subsets": 1}, "significance": {"bootstrap": 100}}
    analysis = analyse(recordings, seed, 1 / _TR, **tables)  # type: ignore[arg-type]
    channels = np.array(analysis.plan.options.channels)
    regions = Regions({str(at): tuple(channels[at == _OWNERS]) for at in range(len(SIZES))})
    analysis = with_networks(replace(analysis, plan=replace(analysis.plan, regions=regions)))
    close_recording()

    maps = analysis.networks.pairs
    is_changed = np.concatenate(list(maps.values())) == str(changed)
    measures = np.concatenate([analysis.values.maps[name].columns for name in maps])
    places = np.array([is_changed.all(axis=1), ~is_changed.any(axis=1)])
    outcomes = []
    for cohort in range(n_cohorts):
        drawn = set(rng.choice(analysis.plan.cohort.subjects, _SUBJECTS, replace=False))
        values = analysis.values.where(lambda row, drawn=drawn: row.subject in drawn)  # type: ignore[misc]
        settings = Settings(permutations=DRAWS, seed=seed_for(seed, cohort), intervals=False)
        findings = infer_by_network(values, Design(), [Contrast(("a", "b"))], [], settings)
        p = np.concatenate([findings[name][0].estimate.result.p_family for name in maps])
        outcomes.append([(places & (p <= ALPHA) & (measures == x)).any(axis=1) for x in MEASURES])
    return np.array(outcomes)


def check_networks(bench: Bench) -> Iterator[Check]:
    """Every rate is of p-values that are corrected over all measures and networks."""
    cases = {"the smallest": 0, "the largest": len(SIZES) - 1} if bench.full else {}
    jobs = [
        partial(find_in_cohorts, changed, _BANK, _COHORTS, seed_for(bench.seed, "networks", name))
        for name, changed in cases.items()
    ]
    for name, outcomes in zip(cases, bench.map_jobs(jobs, "Networks"), strict=True):
        case, (found, elsewhere) = f"{name} of eight networks changes", outcomes.T
        checks = [
            rate_check("false positives", case, "any", elsewhere.any(axis=0), high=MOST_FALSE),
            rate_check("power", case, "any", found.any(axis=0), low=_LEAST_POWER),
            *(rate_check("power", case, *own) for own in zip(MEASURES, found, strict=True)),
        ]
        yield from (from_bank(check, _SUBJECTS / _BANK) for check in checks)

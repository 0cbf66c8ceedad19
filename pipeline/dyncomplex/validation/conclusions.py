"""How often a run concludes changed coupling, where it has changed and where it has not.

Within subjects, a control matches each subject's pools only to one another. So a bank of subjects
is measured once, and cohorts are drawn from it. Groups are matched as a whole, so each cohort of
them is simulated and measured anew.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np
from scipy.stats import norm

from dyncomplex.inference.findings import infer
from dyncomplex.inference.questions.question import Settings
from dyncomplex.inference.values import LayerName, Values
from dyncomplex.results.dataset import build_dataset
from dyncomplex.results.tables import all_tables
from dyncomplex.stages.controls import noise
from dyncomplex.stages.estimate.subject_states import gather
from dyncomplex.stages.estimate.values import Measurements
from dyncomplex.stages.estimate.windows import measure_windows
from dyncomplex.stages.pipeline import carry_out
from dyncomplex.stages.plan.plan import Plan
from dyncomplex.stages.pooled.matching import find_pools
from dyncomplex.stages.pooled.models import pool_models
from dyncomplex.stages.tasks import close_recording
from dyncomplex.utils.arrays import Array
from dyncomplex.utils.seeds import seed_for
from dyncomplex.validation.checks import (
    LEAST_POWER,
    MOST_FALSE,
    Bench,
    Check,
    from_bank,
    rate_check,
)
from dyncomplex.validation.cohorts import CHANGES, DRAWS, GROUPS, MEASURES, Case

_UNCHANGED = ("gain", "sensor noise", "muscle", "a filter")
_DOUBLED = ("doubled coupling", "doubled coupling in the quieter state")
_LEAST_POWER = 0.8
_SUBJECTS, _IN_EACH_GROUP = 12, 8
# The noise control leaves most here, and the rate then depends too much on any one bank.
_BANKS = {Case("contrast", "sensor noise", 19, name): 8 for name in ("average", "laplacian")}
_GROUP_QUESTIONS = {"groups": "group", "group by state": "interaction"}


def within_subjects(full: bool) -> dict[Case, tuple[int, int]]:
    """Each case, with the subjects in its bank and the cohorts that are drawn."""
    if not full:
        return {Case("contrast", change): (16, 12) for change in ("gain", _DOUBLED[0])}
    cases: dict[Case, tuple[int, int]] = {}
    changes = (*_UNCHANGED, _DOUBLED[0])
    # A Laplacian needs more than six electrodes.
    for n_sensors, references, size in (
        (6, ["average"], (240, 200)),
        (19, ["average", "laplacian"], (96, 40)),
    ):
        cases |= {Case("contrast", change, n_sensors): size for change in CHANGES}
        cases |= {Case("contrast", x, n_sensors, r): size for r in references for x in changes}
    designs = ("trend on a dose", "trend on a regressor", "transition")
    return cases | {Case(design, change): (120, 100) for design in designs for change in changes}


def draw_cohorts(case: Case, n_bank: int, n_cohorts: int, seed: int) -> Array:
    """Whether each measure concludes coupling, and whether it would without the noise control.

    The shape is (cohorts, 2, measures).
    """
    bank, rng = carry_out(case.plan(n_bank, seed)), np.random.default_rng(seed_for(seed, "cohorts"))
    close_recording()
    (matching,), outcomes = bank.measurements.matchings, []
    measures = Values(bank.values.columns, bank.values.layers)
    for cohort in range(n_cohorts):
        drawn = set(rng.choice(bank.plan.cohort.subjects, _SUBJECTS, replace=False))
        values = measures.where(lambda row, drawn=drawn: row.subject in drawn)  # type: ignore[misc]
        settings = Settings(permutations=DRAWS, seed=seed_for(seed, cohort))
        (finding,) = infer(values, bank.plan.design, [matching.question], bank.controls, settings)
        is_coupling = [conclusion == "coupling" for conclusion, _ in finding.conclusions]
        survives = [
            finding.controls[name].verdicts == "survives" for name in ("spectrum", "mixing")
        ]
        is_significant = finding.estimate.result.p_family <= settings.alpha
        outcomes.append([is_coupling, np.all([is_significant, *survives], axis=0)])
    return np.array(outcomes, float)


def compare_groups(change: str, seed: int) -> Array:
    """Whether each measure concludes coupling, and whether it survives all that coupling needs.

    The shape is (questions, 2, measures). One cohort serves both questions, since only the first
    group changes, and only in the first state.
    """
    plan = Case(GROUPS, change).plan(2 * _IN_EACH_GROUP, seed)
    conclusions = np.full((len(_GROUP_QUESTIONS), len(MEASURES)), "")
    if change not in _UNCHANGED or differs_with_noise_matched(plan):
        table = all_tables(build_dataset(carry_out(plan)))["findings"].query("state_a == 'a'")
        kinds = _GROUP_QUESTIONS.values()
        conclusions = np.array([table.conclusion[table.kind == kind] for kind in kinds])
    close_recording()
    return np.stack([conclusions == "coupling", np.isin(conclusions, ["coupling", "quality"])], 1)


def differs_with_noise_matched(plan: Plan) -> bool:
    """Nothing is coupling unless this holds, and it takes a quarter of a whole run's time."""
    unresampled = plan.recipe.significance.model_copy(update={"bootstrap": 0})
    plan = replace(plan, recipe=plan.recipe.model_copy(update={"significance": unresampled}))
    cells = gather(measure_windows(plan).spans)
    pools, every = find_pools(Measurements(plan, cells))
    matchings = [m for m in every if m.question.groups[0] and m.question.states[0] == "a"]
    _, pooled = pool_models(plan, plan.cohort, plan.options, pools, matchings, [noise.CONTROL])
    layers = noise.estimate(Measurements(plan, cells, pooled, matchings)).measures
    settings = Settings(permutations=DRAWS, seed=plan.recipe.seed, intervals=False)
    return any(
        (asked.test(layer, plan.design, settings).result.p_family <= settings.alpha).any()
        for asked in (matching.question for matching in matchings)
        for layer in [layers[LayerName("noise", asked.key)]]
    )


def _rate(check: str, case: Case, measure: str, events: Array) -> Check:
    high, low = MOST_FALSE if case.change in _UNCHANGED else np.inf, -np.inf
    if case.change in _DOUBLED and measure == "bcd" and case.design not in _GROUP_QUESTIONS:
        low = _LEAST_POWER if case.design == "contrast" and not case.reference else LEAST_POWER
    return rate_check(check, case.name, measure, events, low, high)


def _with_bank_error(check: Check, share: float) -> Check:
    """Coupling is concluded in one direction only, so a bank's mean moves its rate at first order.

    That widens the error that is reported, but not what a check is allowed.
    """
    error = np.hypot(check.mc_error, norm.pdf(norm.ppf(check.estimate)) * np.sqrt(share))
    return replace(from_bank(check, share), mc_error=float(error))


def check_conclusions(bench: Bench) -> Iterator[Check]:
    cases = within_subjects(bench.full)
    jobs = [
        partial(draw_cohorts, case, *size, seed_for(bench.seed, case.name) + bank)
        for case, size in cases.items()
        for bank in range(_BANKS.get(case, 1))
    ]
    banks = iter(bench.map_jobs(jobs, "Conclusions"))
    for case, (n_bank, _) in cases.items():
        n_banks = _BANKS.get(case, 1)
        outcomes = np.concatenate(list(islice(banks, n_banks)))
        for measure, (concluded, before) in zip(MEASURES, outcomes.T, strict=True):
            passed = rate_check("without the noise control", case.name, measure, before)
            for check in (_rate("concludes coupling", case, measure, concluded), passed):
                yield _with_bank_error(check, _SUBJECTS / (n_banks * n_bank))


def check_group_conclusions(bench: Bench) -> Iterator[Check]:
    runs = dict.fromkeys(_UNCHANGED, 100) | {_DOUBLED[0]: 40} if bench.full else {}
    for change, count in runs.items():
        outcomes = bench.repeat(f"Conclusions for groups: {change}", count, compare_groups, change)
        for design, by_cohort in zip(_GROUP_QUESTIONS, outcomes.swapaxes(0, 1), strict=True):
            case = Case(design, change)
            for measure, (concluded, survived) in zip(MEASURES, by_cohort.T, strict=True):
                yield _rate("concludes coupling", case, measure, concluded)
                yield _rate("coupling or quality", case, measure, survived)

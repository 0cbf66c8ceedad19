"""How often a run concludes changed coupling, where it has changed and where it has not.

Within subjects, a control matches each subject's pools only to one another. So a bank of subjects
is measured once, and cohorts are drawn from it. Groups are matched as a whole, so each cohort of
them is simulated and measured anew.
"""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from dyncomplex.inference.findings import infer
from dyncomplex.inference.questions.question import Settings
from dyncomplex.inference.values import Values
from dyncomplex.results.dataset import build_dataset
from dyncomplex.results.tables import all_tables
from dyncomplex.utils.arrays import Array
from dyncomplex.utils.seeds import seed_for
from dyncomplex.validation.checks import MOST_FALSE, Bench, Check, from_bank, rate_check
from dyncomplex.validation.cohorts import CHANGES, DRAWS, GROUPS, MEASURES, Case

_UNCHANGED = ("gain", "sensor noise", "muscle", "a filter")
_DOUBLED = ("doubled coupling", "doubled coupling in the quieter state")
_LEAST_POWER = 0.8
_SUBJECTS, _IN_EACH_GROUP = 12, 8
_GROUP_QUESTIONS = {"groups": "group", "group by state": "interaction"}


def within_subjects(full: bool) -> dict[Case, tuple[int, int]]:
    """Each case, with the subjects in its bank and the cohorts that are drawn."""
    if not full:
        return {Case("contrast", change): (16, 12) for change in ("gain", _DOUBLED[0])}
    cases: dict[Case, tuple[int, int]] = {}
    # A Laplacian needs more than six electrodes.
    for n_sensors, references, size in (
        (6, ["average"], (240, 200)),
        (19, ["average", "laplacian"], (96, 40)),
    ):
        cases |= {Case("contrast", change, n_sensors): size for change in CHANGES}
        cases |= {Case("contrast", x, n_sensors, r): size for r in references for x in _UNCHANGED}
    designs = ("trend on a dose", "trend on a regressor", "transition")
    changes = (*_UNCHANGED, _DOUBLED[0])
    return cases | {Case(design, change): (120, 100) for design in designs for change in changes}


def draw_cohorts(case: Case, n_bank: int, n_cohorts: int, seed: int) -> Array:
    """Whether each measure concludes coupling, and whether it would without the noise control.

    The shape is (cohorts, 2, measures).
    """
    bank, rng = case.analyse(n_bank, seed), np.random.default_rng(seed_for(seed, "cohorts"))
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

    def findings(controls: Sequence[str], column: str) -> Array:
        analysis = Case(GROUPS, change).analyse(2 * _IN_EACH_GROUP, seed, controls)
        table = all_tables(build_dataset(analysis))["findings"].query("state_a == 'a'")
        return np.array([table[column][table.kind == kind] for kind in _GROUP_QUESTIONS.values()])

    # Only what survives the noise control can be coupling, and that alone takes half the time.
    if change in _UNCHANGED and not (findings(["noise"], "noise_verdict") == "survives").any():
        return np.zeros((len(_GROUP_QUESTIONS), 2, len(MEASURES)))
    conclusions = findings((), "conclusion")
    return np.stack([conclusions == "coupling", np.isin(conclusions, ["coupling", "quality"])], 1)


def _rate(case: Case, measure: str, events: Array) -> Check:
    high = MOST_FALSE if case.change in _UNCHANGED else np.inf
    has_floor = case.design == "contrast" and case.change in _DOUBLED and measure == "bcd"
    low = _LEAST_POWER if has_floor else -np.inf
    return rate_check("concludes coupling", case.name, measure, events, low, high)


def check_conclusions(bench: Bench) -> Iterator[Check]:
    cases = within_subjects(bench.full)
    jobs = [
        partial(draw_cohorts, case, *size, seed_for(bench.seed, case.name))
        for case, size in cases.items()
    ]
    for case, outcomes in zip(cases, bench.map_jobs(jobs, "Conclusions"), strict=True):
        for measure, (concluded, before) in zip(MEASURES, outcomes.T, strict=True):
            passed = rate_check("without the noise control", case.name, measure, before)
            for check in (_rate(case, measure, concluded), passed):
                yield from_bank(check, _SUBJECTS / cases[case][0])


def check_group_conclusions(bench: Bench) -> Iterator[Check]:
    runs = dict.fromkeys(_UNCHANGED, 100) | {_DOUBLED[0]: 40} if bench.full else {}
    for change, count in runs.items():
        outcomes = bench.repeat(f"Conclusions for groups: {change}", count, compare_groups, change)
        for design, by_cohort in zip(_GROUP_QUESTIONS, outcomes.swapaxes(0, 1), strict=True):
            case = Case(design, change)
            for measure, (concluded, survived) in zip(MEASURES, by_cohort.T, strict=True):
                yield _rate(case, measure, concluded)
                yield rate_check("coupling or quality", case.name, measure, survived)

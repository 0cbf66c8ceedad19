"""The indices of quality: whether they differ, and whether a finding outlasts adjusting for one."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dyncomplex.inference.design import Design, key_of
from dyncomplex.inference.questions.question import Estimate, Question, Settings
from dyncomplex.inference.values import Layer
from dyncomplex.io.design import Value
from dyncomplex.io.design_keys import Key
from dyncomplex.stats.missing import known_mean, ratio_or_nan
from dyncomplex.utils.arrays import Array

INDICES = ("amplitude", "muscle", "mains", "noise", "clean_seconds", "motion")
CLEAN_SECONDS = INDICES.index("clean_seconds")
_BETWEEN_GROUPS = ("group", "interaction")
_COVARIATE = " quality"  # No heading of a design table begins with a space.
_DECIMALS = 10  # Of logarithms, so that rounding error is no difference between equal values.


class QualityRow(NamedTuple):
    """What one recording has of one state."""

    subject: str
    session: str
    state: str
    indices: Array  # In the order of `INDICES`; NaN where one cannot be measured.
    phase_consistency: float = np.nan  # Of its epochs; near 0 without a time-locked response.
    evoked_p: float = np.nan  # That they have no such response.


@dataclass(frozen=True, eq=False)
class QualityCheck:
    """One question, asked of the logarithms of the indices."""

    estimate: Estimate
    # (measures, indices): whether a significant finding is lost on adjusting for the index.
    is_lost: np.ndarray


def log_indices(rows: Iterable[QualityRow]) -> dict[Key, Array]:
    """Join the recordings of a subject, session and state. Clean time adds, and weighs the rest."""
    by_key = defaultdict(list)
    for row in rows:
        by_key[row.subject, row.session, row.state].append(row.indices)
    joined = {}
    for key, indices in by_key.items():
        values = np.array(indices)
        logs, seconds = np.log(np.where(values > 0, values, np.nan)), values[:, CLEAN_SECONDS]
        weights = np.isfinite(logs) * np.maximum(seconds, 1e-9)[:, None]
        joined[key] = ratio_or_nan(np.nansum(weights * logs, axis=0), weights.sum(axis=0))
        joined[key][CLEAN_SECONDS] = np.log(seconds.sum() or np.nan)
    return joined


def as_column(logs: Mapping[Key, Array], index: int) -> dict[Key, Value]:
    """One index, as a column of the design."""
    return {key: float(x[index]) if np.isfinite(x[index]) else None for key, x in logs.items()}


def check_quality(
    rows: Sequence[QualityRow],
    main: Layer,
    design: Design,
    asked: Mapping[Question, Estimate],
    n_tests: Mapping[str, int],
    settings: Settings,
) -> dict[Question, QualityCheck]:
    """Check each question that a value for each subject and state can answer.

    The indices are tested without covariates, and are a family of correction by themselves.
    """
    logs = log_indices(rows)
    logs = {key_of(row): logs[key_of(row)].round(_DECIMALS) for row in main.rows}
    layer = Layer.of(main.rows, [logs[key_of(row)] for row in main.rows])
    settings, plain = replace(settings, intervals=False), replace(design, covariates=())
    of_indices = replace(settings, kinds=())
    tests = {
        question: question.test(layer, plain, of_indices, like).among(n_tests[question.kind] or 1)
        for question, like in asked.items()
        if question.kind == "contrast" or question.variable in design.values
    }
    differs = {question: test.result.p_family <= settings.alpha for question, test in tests.items()}
    checks = {}
    for question, test in tests.items():
        like, is_lost = asked[question], np.zeros((main.value.shape[1], len(INDICES)), bool)
        is_found = like.result.p_family <= settings.alpha
        if like.test == "mixed" and _is_mostly_unpaired(like):
            like = replace(like, test="unpaired")  # The mixed test takes no covariates.
        is_between = question.kind in _BETWEEN_GROUPS or like.test == "unpaired"
        suspects = _suspects(question, differs, logs, design) if is_between else ()
        for index, column in suspects if is_found.any() else ():
            adjusted = Design(
                {**design.values, _COVARIATE: column}, (*design.covariates, _COVARIATE)
            )
            again = question.test(main, adjusted, settings, like)
            again = again.among(n_tests[question.kind] * settings.n_maps)
            outlasts = again.result.p_family <= settings.alpha
            outlasts &= again.result.difference * like.result.difference > 0
            is_lost[:, index] |= is_found & ~outlasts
        checks[question] = QualityCheck(test, is_lost)
    return checks


def _is_mostly_unpaired(estimate: Estimate) -> bool:
    """Whether most subjects have only one side, and each side has several such."""
    n_sides = Counter(subject for subject, _ in estimate.members)
    alone = Counter(side for subject, side in estimate.members if n_sides[subject] == 1)
    return len(alone) == 2 and min(alone.values()) > 1 and 2 * alone.total() > len(n_sides)


def _suspects(
    question: Question,
    differs: Mapping[Question, np.ndarray],
    logs: Mapping[Key, Array],
    design: Design,
) -> Iterator[tuple[int, dict[Key, Value]]]:
    """Yield each index in which the two sides differ, with the covariate that stands for it.

    Groups may change differently because an index changes differently, or because it is higher in
    one of them throughout, as noise that dilutes any change.
    """
    in_level, levels = differs[question], logs
    if question.kind == "interaction":
        pairs = _in_both_states(question, logs, design)
        changes = {key: first - second for key, (first, second) in pairs.items()}
        levels = {key: pair.mean(axis=0) for key, pair in pairs.items()}
        for index in np.flatnonzero(differs[question]).tolist():
            yield index, as_column(changes, index)
        in_level = np.zeros(len(INDICES), bool)
        for other in (other for other in differs if other.kind == "group"):
            if other.groups == question.groups and other.states[0] in question.states:
                in_level |= differs[other]
    for index in np.flatnonzero(in_level).tolist():
        yield index, as_column(levels, index)


def _in_both_states(
    question: Question, logs: Mapping[Key, Array], design: Design
) -> dict[Key, Array]:
    """Give every row its subject's indices in each of the question's states, within its group."""
    owners = {key: (key[0], design.level(question.variable, key)) for key in logs}
    by_state = defaultdict(list)
    for key, owner in owners.items():
        by_state[owner, key[2]].append(logs[key])

    def mean(owner: tuple[str, str], state: str) -> Array:
        return known_mean(np.reshape(by_state[owner, state], (-1, len(INDICES))))

    return {key: np.array([mean(who, s) for s in question.states]) for key, who in owners.items()}

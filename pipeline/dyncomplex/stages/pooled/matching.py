"""Which pools each question needs, and which of them its controls match to one another."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from dyncomplex.inference.pairing import split_as_tested
from dyncomplex.inference.questions import list_questions
from dyncomplex.inference.questions.contrast import Contrast
from dyncomplex.inference.questions.question import Question
from dyncomplex.inference.values import Layer, TimeCourse, Values
from dyncomplex.stages.cohort import Entry
from dyncomplex.stages.estimate.values import Measurements, time_courses
from dyncomplex.stages.estimate.windows import MeasuredSpan
from dyncomplex.stages.plan.measure_options import USUAL_CEILING
from dyncomplex.stages.pooled.pools import Matching, Pool, bout_pools, state_pools
from dyncomplex.var.order import LEAST_SAMPLES_PER_PARAMETER

_LEAST_WINDOWS = 3  # In a bin of a regressor.


def find_pools(run: Measurements) -> tuple[list[Pool], list[Matching]]:
    """The pool of each state in each recording, and a matching for each of the run's questions."""
    plan, rows = run.plan, [recorded.row for recorded in run.recordings]
    asked, sfreq = plan.recipe.compare, plan.options.sfreq
    of_states = [pool for cell in run.cells for pool in state_pools(cell, sfreq)]
    of_bouts = [pool for cell in run.cells for pool in bout_pools(cell, sfreq)]
    by_row = defaultdict(list)
    for pool in of_states + of_bouts:
        by_row[pool.entry, pool.key[1], pool.of_bouts].append(pool)

    values = Values.of([0], Layer.of(rows, np.zeros((len(rows), 1))))
    seconds = plan.window_samples / sfreq
    courses = list(time_courses(run, _can_be_pooled)) if asked.trends or asked.transitions else []
    matchings = []
    for question in list_questions(asked, plan.contrasts, values, plan.design, seconds):
        if courses and question.key in courses[0].variables:
            matchings.append(_match_windows(run, question, courses))
            continue
        by_bouts = (
            isinstance(question, Contrast)
            and question.pairing(rows, plan.design, asked.test).test == "bouts"
        )
        own = [by_row[spans[0].entry, row.state, by_bouts] for row, _, spans in run.recordings]
        by_round = question.matched_rows(rows, plan.design, asked.test) or [[]]
        split = [part for sides in by_round[0] for part in split_as_tested(sides, rows)]
        *rounds, split_sets = (
            [[[pool for at in side for pool in own[at]] for side in sides] for sides in sets]
            for sets in (*by_round, split)
        )
        matchings.append(Matching(question, rounds, split_sets))
    return of_states, matchings


def _can_be_pooled(measured: MeasuredSpan) -> bool:
    return measured.span.can_be_pooled


def _match_windows(
    run: Measurements, question: Question, courses: Sequence[TimeCourse]
) -> Matching:
    """The question chooses the windows of each pool. A recording's pools are one set."""
    plan = run.plan
    needed = LEAST_SAMPLES_PER_PARAMETER * plan.options.size * USUAL_CEILING[plan.cohort.kind]
    least = max(math.ceil(needed / plan.window_samples), _LEAST_WINDOWS)
    by_recording: dict[Entry, list[list[Pool]]] = defaultdict(list)
    for recorded, course in zip(run.recordings, courses, strict=True):
        windows = recorded.windows(_can_be_pooled)
        for positions, regressor in question.windows_to_pool(course, least):
            chosen: dict[MeasuredSpan, np.ndarray] = {}
            for span, index in (windows[at] for at in positions):
                chosen.setdefault(span, np.zeros_like(span.used))[index] = True
            if chosen:
                pool = Pool(
                    tuple(chosen), plan.options.sfreq, False, question.key, chosen, regressor
                )
                by_recording[pool.entry].append([pool])
    sets = [sides for sides in by_recording.values() if len(sides) > 1]
    return Matching(question, [sets], sets, has_own_pools=True)

"""The questions that a study can ask. Each kind has one file."""

from collections.abc import Sequence

from dyncomplex.inference.design import Design, default_contrasts, in_usual_order
from dyncomplex.inference.questions.contrast import Contrast
from dyncomplex.inference.questions.groups import GroupByState, GroupDifference
from dyncomplex.inference.questions.question import Question
from dyncomplex.inference.questions.transition import Transition
from dyncomplex.inference.questions.trend import Trend
from dyncomplex.inference.values import Values
from dyncomplex.recipe.analysis import Compare


def list_questions(
    asked: Compare,
    contrasts: Sequence[tuple[str, str]],
    values: Values,
    design: Design,
    window_seconds: float,
) -> list[Question]:
    """Those that a recipe's [compare] table asks, in the order of findings.csv."""
    questions: list[Question] = [Contrast(states) for states in contrasts]
    if asked.by:
        states = in_usual_order(row.state for row in values.main.measured().rows)
        pairs = default_contrasts(design.levels(asked.by))
        questions += [
            GroupDifference((s, ""), asked.by, groups) for s in states for groups in pairs
        ]
        questions += [GroupByState(c, asked.by, groups) for c in contrasts for groups in pairs]
    questions += [Trend(variable=name) for name in asked.trends]
    seconds = None if asked.transition_seconds == "auto" else asked.transition_seconds
    return questions + [
        Transition(states, window_seconds=window_seconds, seconds=seconds)
        for states in asked.transitions
    ]

"""The report's table of the indices of quality."""

from dyncomplex.report.results_view import Run
from dyncomplex.report.tables import MOST_ROWS, Table
from dyncomplex.report.wording import number, p_value
from dyncomplex.results.findings import QUESTION_LABELS
from dyncomplex.results.quality import question_in_words, tests_table


def quality_table(run: Run) -> Table | None:
    """Each question's test of each index, with the findings that adjusting for it loses."""
    if (tests := tests_table(run.results)) is None:
        return None
    rows = [
        [
            question_in_words([test[name] for name in QUESTION_LABELS]),
            test["quality"],
            test["explains"].replace(";", ", "),
            number(test["ratio"]),
            p_value(test["p_adjusted"], run.alpha),
        ]
        for test in tests.head(MOST_ROWS).to_dict("records")
    ]
    return Table(["Question", "Index", "Lost on adjusting for it", "Ratio", "Corrected p"], rows, 3)

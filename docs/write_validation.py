"""Write the tables of validation.md from validation.csv: make full-validation. A test checks them.

A table follows a comment that gives its checks, and a pattern for its cases and another for its
measures: <!-- table: false positives, power | ^reversal | . -->
"""

import re
from pathlib import Path

import blocks
import pandas as pd

MARKED = (
    r"(?P<mark><!-- table: (?P<checks>.*) \| (?P<cases>.*) \| (?P<measures>.*) -->\n\n)"
    r"(?:(?:\|.*\n)+\n?)?"
)
TESTS = {
    "Paired": "^paired|^two unlike",
    "Unpaired": "^unpaired",
    "Mixed": "^missing",
    "One subject's bouts": "^one subject",
    "Three or more states": "^omnibus",
    "Groups": "^groups(?:,| by)",
    "Group by state": "^group by state,",
    "Trends": "^trend on a (?:dose|slow regressor),",
    "Transitions": "^transition,",
    "Whole recordings, with their maps": "^recordings",
}
PLAIN_NUMBERS = {"error slope": ".2f", "width": ".2f"} | dict.fromkeys(
    ("truth", "estimate", "corrected estimate"), ".3g"
)


def cell(row: pd.Series) -> str:
    spec = PLAIN_NUMBERS.get(row.check)
    text = format(row.estimate, spec) if spec else f"{100 * row.estimate:.1f}"
    emphasis = "**" if row.verdict == "fail" else "*" if is_outside(row) else ""
    return f"{emphasis}{text}{emphasis}"


def table(checks: pd.DataFrame, match: re.Match[str]) -> str:
    kinds = match["checks"].split(", ")
    rows = checks[
        checks.check.isin(kinds)
        & checks.case.str.contains(match["cases"])
        & checks.measure.str.contains(match["measures"])
    ]
    rows = rows.assign(text=rows.apply(cell, axis=1), place=rows.check.map(kinds.index))
    cells = rows.sort_values("place").groupby(["case", "measure"]).text.agg(" / ".join)
    measures = list(rows.measure.unique())
    lines = (
        [case, runs, *(cells.get((case, each), "") for each in measures)]
        for case, runs in rows.groupby("case", sort=False).runs.max().items()
    )
    return f"{match['mark']}{blocks.table(['Case', 'Simulations', *measures], lines)}\n\n"


def extent(checks: pd.DataFrame, check: str, cases: str, measures: str, spec: str = ".0f") -> str:
    """The least and the greatest of some rates, in percent."""
    chosen = (checks.check == check) & checks.case.str.contains(cases)
    rates = 100 * checks.estimate[chosen & checks.measure.str.contains(measures)]
    return " to ".join(dict.fromkeys(format(each, spec) for each in (rates.min(), rates.max())))


def is_outside(row: pd.Series) -> bool:
    if pd.isna(row.required):
        return False
    limits = [float(each) for each in re.findall(r"-?[\d.]+", row.required)]
    if row.required.startswith("at most"):
        return row.estimate > limits[0]
    if row.required.startswith("at least"):
        return row.estimate < limits[0]
    return not limits[0] <= row.estimate <= limits[1]


def shortfalls(checks: pd.DataFrame) -> dict[str, str]:
    judged = checks.dropna(subset="required").query("check != 'closed form'")
    return {
        "outside": f"{judged.apply(is_outside, axis=1).sum()} of the {len(judged)}",
        "failed": str((judged.verdict == "fail").sum()),
        "reversal": extent(checks, "false positives", "^reversal null, 19", ".").split()[-1],
        "phi": extent(checks, "coverage", "^pooled", "phi_ar"),
        "slow": extent(checks, "coverage", "OU, strong|OU.*windows", "^cn$"),
        "gain": extent(checks, "gain in AUC", "unpaired.*coupling", "bcd"),
        "links": extent(checks, "survives mixing", "coupling", "link"),
    }


def summaries(checks: pd.DataFrame) -> dict[str, str]:
    rows = []
    for title, cases in TESTS.items():
        power = extent(checks, "power", cases, "^(?:one|cn|cd|bcd)$")
        power = extent(checks, "power", cases, ".") if power == "nan" else power
        rows.append([title, extent(checks, "false positives", cases, ".", ".1f"), power])
    slopes = checks.estimate[checks.check == "error slope"]
    return {
        "tests": blocks.table(["Test", "False positives", "Power"], rows),
        "differences": extent(checks, "coverage", ".", "difference"),
        "slopes": f"{slopes.max():.2f} to {slopes.min():.2f}",
        **{name: extent(checks, "true order", ".", name) for name in ("hqc", "bic")},
        "steady": extent(checks, "flagged", ".", "^stationary"),
        "unsteady": extent(checks, "flagged", ".", "^not"),
    }


def pages() -> dict[Path, str]:
    page = Path(__file__).parent / "evidence" / "validation.md"
    checks = pd.read_csv(page.with_suffix(".csv"))
    text = blocks.filled(page, shortfalls(checks) | summaries(checks))
    truths = checks[checks.check == "estimate"].eval("estimate = truth").assign(check="truth")
    checks = pd.concat([checks, truths], ignore_index=True)
    filled = re.sub(MARKED, lambda match: table(checks, match), text + "\n")
    return {page: filled.rstrip() + "\n"}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")

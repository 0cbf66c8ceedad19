"""Fill the tables of planning.md, from closed forms, the code's limits and the sleep study."""

import itertools
import math
from pathlib import Path

import blocks
import pandas as pd
from scipy import optimize, stats

from dyncomplex.results.concerns.of_plan import _COMFORTABLE_SAMPLES_PER_PARAMETER
from dyncomplex.stages.pooled.order import MOST_VARIABLES
from dyncomplex.var.order import LEAST_SAMPLES_PER_PARAMETER

DOCS = Path(__file__).parent
ALPHA, POWER = 0.05, 0.8
SFREQ, WINDOW, ORDER = 100, 1000, 20


def fewest_subjects() -> str:
    def fewest(least_p, contrasts: int) -> int:
        return next(n for n in itertools.count(2) if contrasts * least_p(n) <= ALPHA)

    designs = {
        "Subjects, each in both states": lambda n: 2 / 2**n,
        "Subjects in each of two equal groups": lambda n: 2 / math.comb(2 * n, n),
    }
    counts = (1, 2, 3, 4, 6, 10)
    rows = ([name, *(fewest(least_p, c) for c in counts)] for name, least_p in designs.items())
    return blocks.table(["Contrasts", *counts], rows)


def detectable(n: int, n_tests: int, paired: bool = True) -> float:
    """Cohen's d that a two-sided t test finds with `POWER`, after Bonferroni's correction."""
    df, scale = (n - 1, n**0.5) if paired else (2 * n - 2, (n / 2) ** 0.5)
    critical = stats.t.isf(ALPHA / n_tests / 2, df)
    return optimize.brentq(lambda d: stats.nct.sf(critical, df, d * scale) - POWER, 0, 3)


def effect_sizes() -> str:
    counts = (12, 16, 20, 30, 50)
    rows = (
        [design, tests, *(f"{detectable(n, n_tests, paired):.2f}" for n in counts)]
        for design, paired in (("Paired", True), ("Two groups, each of", False))
        for tests, n_tests in (("1 by 1", 1), ("4 by 1", 4), ("4 by 3", 12))
    )
    return blocks.table(["Design", "Measures by contrasts", *counts], rows)


def lengths() -> str:
    def row(n: int) -> list[int]:
        each = LEAST_SAMPLES_PER_PARAMETER, _COMFORTABLE_SAMPLES_PER_PARAMETER
        pooled = min(ORDER, MOST_VARIABLES // n - 1)
        # Each window spends its first samples on lags.
        windows = (math.ceil(count * n * pooled / (WINDOW - pooled)) for count in each)
        return [n, pooled, *(count * WINDOW // SFREQ for count in windows)]

    heading = ["Channels", "Highest order", "Least seconds", "Comfortable seconds"]
    return blocks.table(heading, map(row, (6, 19, 32, 64, 128)))


def precision() -> str:
    levels, contrasts = (
        pd.read_csv(DOCS / "measured" / f"{name}.csv").query("study == 'sleep_eeg'")
        for name in ("levels", "contrasts")
    )
    widths = levels.query("state != 'N2'").groupby("measure").half_width.mean()
    rows = (
        [
            f"`{row.measure}`",
            *(f"{each:.2g}" for each in (row.difference, row.difference / row.effect_size)),
            f"{widths[row.measure]:.2g}",
        ]
        for row in contrasts.query("state_a == 'W' and state_b == 'N3'").itertuples()
    )
    heading = ["Measure", "W minus N3", "Its SD over subjects", "One subject's 95% interval, ±"]
    return blocks.table(heading, rows)


def pages() -> dict[Path, str]:
    tables = (fewest_subjects, effect_sizes, lengths, precision)
    page = DOCS / "guide" / "planning.md"
    return {page: blocks.filled(page, {each.__name__: each() for each in tables})}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")

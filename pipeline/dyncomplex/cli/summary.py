"""What the commands print when they finish."""

from pathlib import Path

import pandas as pd
import xarray as xr

from dyncomplex.cli.console import STYLES, say, show_table


def _number(value: float, spec: str = ".3g") -> str:
    return "-" if pd.isna(value) else format(value, spec)


def show_results(results: xr.Dataset, out: Path) -> None:
    from dyncomplex.report.results_view import Run
    from dyncomplex.report.terminal import summary_lines

    say()
    for line in summary_lines(Run(results)):
        say(line.words, STYLES.get(line.tone, ""))
    say(f"Report: {out / 'report.html'}")


def show_checks(checks: pd.DataFrame, out: Path) -> None:
    columns = ["check", "case", "measure", "required", "estimate", "mc_error", "verdict"]
    rows = (
        (*row[:4], _number(row.estimate), _number(row.mc_error, ".2g"), row.verdict)
        for row in checks[columns].itertuples(index=False)
    )
    show_table([name.replace("mc_", "Monte Carlo ") for name in columns], rows, n_left=4)
    counts = checks.verdict.value_counts()
    say(
        f"\n{counts.get('pass', 0)} checks hold and {counts.get('fail', 0)} fail. See {out}", "bold"
    )

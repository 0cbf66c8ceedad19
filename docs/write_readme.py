"""Fill the README's answer from the demo, and its figures from the validation and benchmarks."""

from pathlib import Path

import blocks
import pandas as pd
from write_validation import extent

from dyncomplex.measures.registry import BUILT_IN
from dyncomplex.report.wording import listed

DOCS = Path(__file__).parent


def answer() -> str:
    demo = pd.read_csv(DOCS / "measured" / "contrasts.csv").query("study == 'demo'")
    demo["conclusion"] = demo.conclusion.fillna("Inconclusive")
    demo["way"] = demo.state_a.where(demo.difference > 0, demo.state_b)
    lines = []
    for (conclusion, way), own in demo.sort_values("p_adjusted", kind="stable").groupby(
        ["conclusion", "way"], sort=False
    ):
        names = listed([BUILT_IN[name].phrase for name in own.measure])
        p = " to ".join(dict.fromkeys(f"{each:.2g}" for each in own.p_adjusted.agg(["min", "max"])))
        lines.append(f"- **{conclusion}:** {names} (higher in {way}; corrected p = {p}).")
    return "\n".join(lines)


def error_rates() -> dict[str, str]:
    checks = pd.read_csv(DOCS / "evidence" / "validation.csv")
    unchanged, main = "^contrast: (?:gain|sensor|muscle|a filter).* 6 sensors", "^(?:cn|cd|bcd)$"
    return {
        "false": extent(checks, "concludes coupling", unchanged, "."),
        "worst": extent(
            checks, "concludes coupling", "(?:gain|sensor noise|muscle|filter), 19", "."
        ),
        "coupled": extent(checks, "concludes coupling", "^contrast: doubled.* 6 sensors", "bcd"),
        "coverage": extent(checks, "coverage", "^pooled|windows of|^all of", main),
    }


def speeds() -> dict[str, str]:
    tables = blocks.read(DOCS / "evidence" / "performance.md")

    def cells(name: str, start: str) -> list[str]:
        return next(e for e in tables[name].splitlines() if e.startswith(f"| {start}")).split(" | ")

    exact = cells("races", "Exact C_N")
    runs = {"cap": "2 minutes of 64", "night": "8 hours"}
    return {
        "exact": f"{exact[2]}, {exact[4].removesuffix('x')} times faster",
        **{name: f"{float(cells('runs', start)[2]):.0f}" for name, start in runs.items()},
    }


def pages() -> dict[Path, str]:
    page = DOCS.parent / "README.md"
    return {page: blocks.filled(page, {"answer": answer(), **error_rates(), **speeds()})}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")

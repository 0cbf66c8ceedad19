"""Fill the tables of claims in papers.md from the verdicts of `dyncomplex reproduce`."""

from pathlib import Path

import blocks
import pandas as pd

from dyncomplex.papers.experiments import paper_of

DOCS = Path(__file__).parent
FORMULAS = {
    "C_N": "$C_N$",
    "Phi_E": r"$\Phi_E$",
    "a = sqrt(-s / (2 - s))": r"$a = \sqrt{-s / (2 - s)}$",
    "n (n + 1) w^4 / 48": "$n (n + 1) w^4 / 48$",
    "r squared": "$r^2$",
}


def experiment(row: pd.Series) -> str:
    name = f"`{row.experiment}`"
    if row.published_size > row["size"]:
        return f"{name}, with {row['size']:,} {row.unit} (paper: {row.published_size:,.0f})"
    return name


def claims(verdicts: pd.DataFrame) -> str:
    names = ", ".join(f"`{name}`" for name in verdicts.experiment.unique())
    text = f"We checked {len(verdicts)} claims ({names}), and "
    failed = verdicts[~verdicts.holds]
    if failed.empty:
        return f"{text}all hold."
    rows = zip(failed.apply(experiment, axis=1), failed.claim, failed.evidence, strict=True)
    text += f"{verdicts.holds.sum()} hold.\n\n"
    text += blocks.table(["Experiment", "Claim that does not hold", "Evidence"], rows)
    for plain, typeset in FORMULAS.items():
        text = text.replace(plain, typeset)
    return text


def pages() -> dict[Path, str]:
    verdicts, page = pd.read_csv(DOCS / "measured" / "papers.csv"), DOCS / "evidence" / "papers.md"
    by_paper = verdicts.groupby(verdicts.experiment.map(paper_of))
    return {page: blocks.filled(page, {paper: claims(own) for paper, own in by_paper})}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")

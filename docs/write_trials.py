"""Fill the figures of checks.md from the summaries in measured/."""

from pathlib import Path

import blocks
import pandas as pd

DOCS = Path(__file__).parent
KINDS = ["movement", "pop", "muscle", "clipping", "blink"]


def measured(name: str) -> pd.DataFrame:
    return pd.read_csv(DOCS / "measured" / f"{name}.csv")


def artefacts() -> dict[str, object]:
    found, contrast = measured("artefacts"), measured("artefacts_contrast").set_index("action")
    rows = (
        [row.channels, row.state, *(f"{row[kind]:.0%}" for kind in KINDS), f"{row.others:.1%}"]
        for _, row in found.iterrows()
    )
    heading = ["Channels", "State", *map(str.title, KINDS), "Other windows"]
    differences = {
        action: f"{row.difference:.1f} nats (p = {row.p:.1g})"
        for action, row in contrast.iterrows()
    }
    return {"found": blocks.table(heading, rows), "spoilt": found.n.min(), **differences}


def measures() -> dict[str, object]:
    found = measured("censoring")
    by_size = found.sort_values("shift", key=abs)
    largest = by_size.groupby(["measure", by_size.signal == "band-passed", "piece"])["shift"].last()
    columns = {
        f"{title}, parts of {piece}": (is_filtered, piece)
        for title, is_filtered in (("Unfiltered", False), ("Band-passed", True))
        for piece in found.piece.unique()
    }
    rows = (
        [f"`{name}`", *(f"{largest[name, *key]:z.1f}" for key in columns.values())]
        for name in found.measure.unique()
    )
    return {
        "censoring": blocks.table(["Measure", *columns], rows),
        "recordings": found.n.min(),
        "error": f"{found.error.max():.2f}",
    }


def controls() -> dict[str, object]:
    heading = ["Reference", "Measure", "Adjusted p", "Spectrum", "Mixing", "Noise", "Conclusion"]
    rows = (
        [
            *(row.reference, f"`{row.measure}`", f"{row.p_adjusted:.2g}"),
            *(row.spectrum_verdict, row.mixing_verdict),
            *(f"{row.noise_share:z.0%}, {row.noise_verdict}", f"`{row.conclusion}`"),
        ]
        for row in measured("noise").itertuples()
    )
    return {"noise": blocks.table(heading, rows)}


def sources() -> dict[str, object]:
    heading = ["Regions", "Signal", "`cn`", "`cd`", "Weakest true link", "Strongest false link"]
    rows = (
        [regions, signal, f"{cn:.2f}", *(f"{abs(each):.3f}" for each in rest)]
        for regions, signal, cn, *rest in measured("sources").fillna("").itertuples(index=False)
    )
    return {"network": blocks.table(heading, rows)}


def statistics() -> dict[str, object]:
    rows = (
        [
            f"{row.case}, AR {row.decay}",
            f"`{row.measure}`",
            f"{row.left:.2g} ± {row.left_error:.1g}",
            f"{row.allowance:.2g}",
        ]
        for row in measured("leftover_bias").itertuples()
    )
    power = measured("leftover_power").iloc[0]
    worst = measured("small_samples").groupby("test").false_positives.max()
    return {
        **{test: f"{rate:.0%}" for test, rate in worst.items()},
        "allowance": blocks.table(["Data", "Measure", "Really left", "`bias_left`"], rows),
        "phi": f"{power.difference:.2f}",
        "power": f"{power['without']:.0%} to {power['with']:.0%}",
    }


def pages() -> dict[Path, str]:
    page = DOCS / "evidence" / "checks.md"
    contents = artefacts() | controls() | measures() | sources() | statistics()
    return {page: blocks.filled(page, contents)}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")

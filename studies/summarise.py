"""Run the demo and the studies, and keep the figures that the manual quotes.

    python studies/summarise.py [demo sleep_eeg ...]

Each run goes to results/NAME, whose finished work is reused. Its summary replaces its rows in the
tables of docs/measured, from which `make docs` fills the pages. Only means over subjects are kept.
"""

import json
import sys
from pathlib import Path

import pandas as pd
import xarray as xr

import dyncomplex as dc
from dyncomplex.report.controls import headline
from dyncomplex.report.results_view import Run

ROOT = Path(__file__).parents[1]
MEASURED = ROOT / "docs" / "measured"
RECIPES = {"demo": ROOT / "recipes" / "demo.toml"} | {
    path.stem: path for path in sorted((ROOT / "studies").glob("*.toml"))
}
CONTRAST = ["measure", "state_a", "state_b"]


def choices(results: xr.Dataset) -> pd.DataFrame:
    chosen = json.loads(results.attrs["choices"])
    row = {
        "subjects": results.sizes["subject"],
        "channels": results.sizes["channel"],
        "sfreq": chosen["sfreq"],
        "window_samples": chosen["window_samples"],
        "windows": results.sizes["window"],
        "with_artefacts": int((results.artefacts != "").sum()),
        "order": chosen["order"],
        "pooled_order": chosen.get("pooled_order", 0),
    }
    if "stationary" in results:
        row["not_stationary"] = (1 - results.stationary).mean().item()
    if "error_left_pooled" in results:
        row["error_left"] = results.error_left_pooled.max().item()
    if "cn_bound" in results:
        row["bound_correlation"] = xr.corr(results.cn, results.cn_bound).item()
    return pd.DataFrame([row])


def levels(results: xr.Dataset) -> pd.DataFrame:
    """Of each measure in each state, over subjects."""
    columns = {
        "value": results.value_corrected.mean("subject"),
        "half_width": ((results.ci_high - results.ci_low) / 2).median("subject"),
        "minutes": results.seconds_analysed.median("subject") / 60,
        "null_rejected": (results.p_null <= 0.05).sum("subject"),
        "null_tested": results.p_null.count("subject"),
        "null_over_observed": results.null_mean.sum("subject")
        / results.null_observed.sum("subject"),
    }
    if "pooled_excess" in results:
        columns["excess"] = results.pooled_excess.mean("subject")
    if "exponent_correlation" in results:
        columns["exponent_correlation"] = results.exponent_correlation.mean("subject")
    return xr.Dataset(columns).to_dataframe(["measure", "state"]).reset_index()


def contrasts(results: xr.Dataset) -> pd.DataFrame:
    if not results.sizes["contrast"]:
        return pd.DataFrame()
    numbers = ["n_subjects", "n_pairs", "difference", "ci_low", "ci_high", "effect_size"]
    table = dc.table(results, "comparisons")[[*CONTRAST, *numbers, "p_adjusted"]]
    rising = (results.difference_by_subject > 0).sum("subject")
    table = table.assign(n_positive=rising.transpose("contrast", "measure").values.ravel())
    if "control_verdict" in results:
        controls = dc.table(results, "controls")
        for name in ("spectrum", "mixing", "noise"):
            own = controls[controls.control == name].set_index(CONTRAST)[["share", "verdict"]]
            table = table.join(own.add_prefix(f"{name}_"), on=CONTRAST)
    run = Run(results)
    headlines = {
        (name, contrast.a, contrast.b): headline(run, contrast.question, at) or None
        for contrast in run.contrasts
        for at, name in enumerate(run.measures)
    }
    keys = table[CONTRAST].itertuples(index=False, name=None)
    return table.assign(conclusion=[headlines.get(key) for key in keys])


def groups(results: xr.Dataset) -> pd.DataFrame:
    return dc.table(results, "findings").query("kind == 'group'")


def quality(results: xr.Dataset) -> pd.DataFrame:
    if "group" not in results:
        return pd.DataFrame()
    return dc.table(results, "quality_tests")[["quality", "ratio", "p_adjusted", "explains"]]


def trends(results: xr.Dataset) -> pd.DataFrame:
    if "trend_slope" not in results:
        return pd.DataFrame()
    numbers = ["n_subjects", "estimate", "ci_low", "ci_high", "p_adjusted"]
    rising = (results.trend_slope > 0).sum("subject").values.ravel()
    tracking = dc.table(results, "tracking")
    pk = {"pk": tracking.pk, "pk_low": tracking.ci_low, "pk_high": tracking.ci_high}
    return dc.table(results, "effects")[["measure", *numbers]].assign(n_positive=rising, **pk)


def variants(results: xr.Dataset) -> pd.DataFrame:
    """Phi-tilde's differences by each way of estimating it, since they disagree."""
    if "variant_difference" not in results or "phi_tilde" not in results.measure:
        return pd.DataFrame()
    own = results[["state_a", "state_b", "variant_difference"]].sel(measure=["phi_tilde"])
    return own.to_dataframe().reset_index()[[*CONTRAST, "variant", "variant_difference"]]


def variations(results: xr.Dataset) -> pd.DataFrame:
    if "variation_row" not in results.dims:
        return pd.DataFrame()
    keys = list(json.loads(results.attrs["recipe"])["vary"])
    columns = [*keys, *CONTRAST, "effect_size", "p_adjusted", "conclusion", "reason"]
    return dc.table(results, "variations")[columns]


def decoding(results: xr.Dataset) -> pd.DataFrame:
    return dc.table(results, "decoding") if "decoding_gain" in results else pd.DataFrame()


def networks(results: xr.Dataset) -> pd.DataFrame:
    if "by_network_p" not in results:
        return pd.DataFrame()
    numbers = ["estimate", "ci_low", "ci_high", "p", "p_adjusted", "conclusion"]
    return dc.table(results, "by_network")[["measure", "source", "target", *numbers]]


SUMMARIES = (
    choices, levels, contrasts, groups, quality, trends, variants, variations, decoding, networks
)  # fmt: skip


def keep(path: Path, study: str, rows: pd.DataFrame) -> None:
    """Put these in place of the study's earlier rows."""
    if rows.empty:
        return
    rows.insert(0, "study", study)
    earlier = [pd.read_csv(path).query("study != @study")] if path.exists() else []
    table = pd.concat([*earlier, rows]).sort_values("study", kind="stable")
    table.to_csv(path, index=False, float_format="%.6g")


def main(names: list[str]) -> None:
    if unknown := sorted(set(names) - set(RECIPES)):
        sys.exit(f"There is no study {unknown[0]!r}. Choose from {', '.join(RECIPES)}.")
    for name in names or RECIPES:
        results = dc.analyze(RECIPES[name], out=ROOT / "results" / name, jobs=1, progress=True)
        for summary in SUMMARIES:
            keep(MEASURED / f"{summary.__name__}.csv", name, summary(results))
        if name == "demo":
            dc.report.plot_controls(results).savefig(ROOT / "docs" / "images" / "demo.png", dpi=110)


if __name__ == "__main__":
    main(sys.argv[1:])

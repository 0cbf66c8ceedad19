"""Fill the tables and figures of studies.md from the summaries in docs/measured."""

from functools import cache
from pathlib import Path

import blocks
import pandas as pd

DOCS = Path(__file__).parent
CONTRAST = ["state_a", "state_b", "measure"]
CONTROLS = ["Spectra matched", "Beyond mixing"]
EVERY_CONTROL = [*CONTROLS, "Noise matched"]
TEST = ["95% interval", "Adjusted p"]
ALPHA = 0.05


@cache
def _read(name: str) -> pd.DataFrame:
    return pd.read_csv(DOCS / "measured" / f"{name}.csv")


def measured(name: str, study: str) -> pd.DataFrame:
    table = _read(name)
    return table[table.study == study]


def by_state(study: str, column: str = "value") -> pd.DataFrame:
    """Measures by states, in the run's own order."""
    levels = measured("levels", study)
    wide = levels.pivot(index="measure", columns="state", values=column)
    return wide.loc[levels.measure.unique(), levels.state.unique()]


def known(value: float, spec: str) -> str:
    return format(value, spec) if pd.notna(value) else ""


def extent(values: pd.Series, spec: str) -> str:
    return " to ".join(dict.fromkeys(format(each, spec) for each in (values.min(), values.max())))


def p_value(row: pd.Series) -> str:
    return f"**{row.p_adjusted:.2g}**" if row.p_adjusted <= ALPHA else f"{row.p_adjusted:.2g}"


def tested(row: pd.Series) -> list[str]:
    return [f"{row.ci_low:.3g} to {row.ci_high:.3g}", p_value(row)]


def controls(row: pd.Series, count: int = len(CONTROLS)) -> list[str]:
    def cell(share: float, verdict: str) -> str:
        if verdict == "untestable":
            return ""
        return f"{round(100 * share)}%, {verdict}" if row.p_adjusted <= ALPHA else verdict

    names = ("spectrum", "mixing", "noise")[:count]
    return [cell(row[f"{name}_share"], row[f"{name}_verdict"]) for name in names]


def runs() -> str:
    heading = ["Recipe", "Subjects", "Channels", "Hz", "Windows", "With artefacts"]
    heading += ["Not stationary", "Order", "Pooled order", "Error left"]
    rows = (
        [
            f"`{row.study}`",
            *(row.subjects, row.channels, f"{row.sfreq:g}", row.windows, row.with_artefacts),
            known(row.not_stationary, ".0%"),
            *(row.order or "", row.pooled_order or "", known(row.error_left, ".0%")),
        ]
        for row in _read("choices").itertuples()
        if not row.study.startswith(("demo", "sleep_eeg_"))
    )
    return blocks.table(heading, rows)


def levels(values: pd.DataFrame) -> str:
    rows = ([f"`{name}`", *(f"{each:.3g}" for each in row)] for name, row in values.iterrows())
    return blocks.table(["Measure", *values.columns], rows)


def sleep_contrasts() -> str:
    plain, laplacian = (measured("contrasts", s) for s in ("sleep_eeg", "sleep_eeg_laplacian"))
    both = pd.concat([plain.assign(reference="average"), laplacian.assign(reference="Laplacian")])
    rows = []
    for (a, b, measure), pair in both.groupby(CONTRAST, sort=False):
        if pair.p_adjusted.min() <= ALPHA:
            names = [f"{a} - {b}", f"`{measure}`"], ["", ""]
            rows += [
                [*name, row.reference, f"{row.difference:.3g}", *tested(row), *controls(row, 3)]
                for name, (_, row) in zip(names, pair.iterrows(), strict=True)
            ]
    heading = ["Contrast", "Measure", "Reference", "Difference", *TEST, *EVERY_CONTROL]
    return blocks.table(heading, rows)


def sleep() -> dict[str, str]:
    values, laplacian = by_state("sleep_eeg"), by_state("sleep_eeg_laplacian")
    rejected, of = (by_state("sleep_eeg", f"null_{n}").sum(axis=1) for n in ("rejected", "tested"))
    slow, notched, every = (
        measured("contrasts", study)
        .set_index(CONTRAST)
        .loc["N2", "N3", "irreversibility"]
        .difference
        * measured("choices", study).sfreq.item()
        for study in ("sleep_eeg_below_30hz", "sleep_eeg_notched", "sleep_eeg")
    )
    return {
        "sleep_levels": levels(values.join(laplacian.add_prefix("Laplacian: "))),
        "sleep_contrasts": sleep_contrasts(),
        "cd_excess": extent(100 * (by_state("sleep_eeg", "excess") / values).loc["cd"], ".0f"),
        "below_30hz": f"{slow / every:.0%}",
        "notched": f"{notched / every:.0%}",
        "irreversible": f"{rejected.irreversibility} of {of.irreversibility}",
        "cd_rejected": rejected.cd,
    }


def markers() -> dict[str, str]:
    study = "sleep_eeg_markers"
    values, r = by_state(study), by_state(study, "exponent_correlation").W
    rows = (
        [
            f"`{row.measure}`",
            *(f"{each:.3g}" for each in values.loc[row.measure]),
            *(f"{row.effect_size:.1f}", p_value(row), f"{r[row.measure]:.2f}", *controls(row)),
        ]
        for _, row in measured("contrasts", study).iterrows()
        if row.measure == "band_power_delta" or not row.measure.startswith("band_power")
    )
    surrogates = 100 * by_state(study, "null_over_observed")
    return {
        "markers": blocks.table(["Measure", *values, "d", "Adjusted p", "r", *CONTROLS], rows),
        "lz_null": extent(surrogates.loc["lz"], ".0f"),
        "synergy_null": extent(surrogates.loc["synergy"], ".0f"),
        "bound": f"{measured('choices', study).bound_correlation.item():.3f}",
    }


def adhd() -> dict[str, str]:
    rows = (
        [
            *(f"`{row.measure}`", f"{row.estimate:.3g}", *tested(row)),
            *(*controls(row, 3), f"`{row.conclusion}`"),
        ]
        for _, row in measured("groups", "adhd_eeg").iterrows()
    )
    ratios = measured("quality", "adhd_eeg").set_index("quality").ratio
    heading = ["Measure", "Difference", *TEST, *EVERY_CONTROL, "Conclusion"]
    return {
        "adhd": blocks.table(heading, rows),
        **{name: f"{ratios[name]:.2f}" for name in ("muscle", "mains")},
    }


def variations(study: str) -> str:
    """The findings that are significant as written, which is the first variation."""
    rows = []
    for (a, b, measure), own in measured("variations", study).groupby(
        CONTRAST, sort=False, dropna=False
    ):
        written = own.iloc[0]
        if written.p_adjusted <= ALPHA:
            is_alike = own.effect_size * written.effect_size > 0
            counts = is_alike, own.p_adjusted <= ALPHA, own.conclusion == written.conclusion
            name = f"`{measure}`" + (f", {a} - {b}" if pd.notna(b) else "")
            rows.append([name, f"`{written.conclusion}`", *(count.sum() for count in counts)])
    heading = ["Finding", "As written", "Same direction", "Significant", "Same conclusion"]
    return blocks.table(heading, rows)


def robustness() -> dict[str, str]:
    sleep, adhd = (measured("decoding", study) for study in ("sleep_eeg", "adhd_eeg"))
    rows = (
        [f"`{row.measure}`", f"{row.auc_with:.2f}", f"{row.gain:.2g}", *tested(row)]
        for _, row in adhd.iterrows()
    )
    return {
        "sleep_variations": variations("sleep_eeg"),
        "sleep_auc": extent(sleep.auc_spectrum, ".2f"),
        "sleep_gain": f"{sleep.gain.max():.3f}",
        "adhd_variations": variations("adhd_eeg"),
        "adhd_auc": extent(adhd.auc_spectrum, ".2f"),
        "adhd_decoding": blocks.table(["Measure", "AUC with it", "Gain", *TEST], rows),
    }


def depth() -> str:
    r = by_state("anaesthesia_bis", "exponent_correlation").squeeze()
    trends = measured("trends", "anaesthesia_bis")
    trends = trends.assign(
        **{name: 10 * trends[name] for name in ("estimate", "ci_low", "ci_high")}
    )
    rows = (
        [
            *(f"`{row.measure}`", f"{row.estimate:.2g}", *tested(row)),
            *(f"{row.n_positive} of {row.n_subjects}", f"{r[row.measure]:.2f}"),
            f"{row.pk:.2f} ({row.pk_low:.2f} to {row.pk_high:.2f})",
        ]
        for _, row in trends.iterrows()
        if not row.measure.startswith("band_power") or row.p_adjusted <= ALPHA
    )
    return blocks.table(["Measure", "Slope", *TEST, "Rising", "r with the exponent", "Pk"], rows)


def by_network(study: str) -> str:
    """For each measure, the whole brain's difference, and the test with the least p-value."""
    tests, rows = measured("networks", study), []
    for _, whole in measured("contrasts", study).iterrows():
        best = tests[tests.measure == whole.measure].sort_values("p").iloc[0]
        where = " with ".join(dict.fromkeys([best.source, best.target]))
        overall = f"`{whole.measure}`", f"{whole.difference:.2g}", p_value(whole)
        rows.append([*overall, where, f"{best.estimate:.2g}", p_value(best)])
    columns = ["Whole brain", "Adjusted p", "Least p by network", "Difference", "Adjusted p"]
    return blocks.table(["Measure", *columns], rows)


def haemodynamics() -> str:
    table = _read("haemodynamics")
    plain, deconvolved = (table[table.deconvolve == x].set_index("measure") for x in (False, True))
    rows = (
        [f"`{name}`"]
        + [f"{x.estimate[name]:.2g} (d = {x.effect_size[name]:.1f})" for x in (plain, deconvolved)]
        + [p_value(deconvolved.loc[name])]
        for name in plain.index
    )
    return blocks.table(["Measure", "As recorded", "Deconvolved", "Its adjusted p"], rows)


def others() -> dict[str, str]:
    fmri = measured("contrasts", "propofol_fmri").iloc[0]
    doses = measured("contrasts", "propofol_eeg").set_index(CONTRAST).spectrum_share
    return {
        "eyes_eeg": levels(by_state("eyes_eeg")),
        "propofol_eeg": levels(by_state("propofol_eeg")[["awake", "low", "high"]]),
        **{name: by_network(name) for name in ("propofol_fmri", "mouse_fmri")},
        "haemodynamics": haemodynamics(),
        "fmri_volumes": measured("choices", "propofol_fmri").window_samples.item(),
        "fmri_subjects": f"{fmri.n_subjects} subjects, {fmri.n_pairs} of them",
        **{dose: f"{doses['awake', dose, 'cn']:.0%}" for dose in ("low", "high")},
        **{f"phi_{dose}": f"{doses['awake', dose, 'phi_ar']:.0%}" for dose in ("low", "high")},
    }


def pages() -> dict[Path, str]:
    page = DOCS / "evidence" / "studies.md"
    contents = {"runs": runs(), **sleep(), **markers(), **adhd(), "depth": depth(), **others()}
    return {page: blocks.filled(page, contents | robustness())}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")

"""Everything that a run computed as one xarray Dataset, and the names that the Dataset uses."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import fields
from itertools import pairwise

import numpy as np
import xarray as xr

from dyncomplex.errors import MeasureError
from dyncomplex.inference.design import key_of
from dyncomplex.measures.causality.density import density_by_channel, flow_by_channel
from dyncomplex.measures.options import Options
from dyncomplex.results.artefacts import artefact_variables
from dyncomplex.results.findings import FINDING_NAMES
from dyncomplex.results.hypnograms import HYPNOGRAM_NAMES, hypnogram_variables
from dyncomplex.results.infer import with_findings
from dyncomplex.results.matrices import on_demand
from dyncomplex.results.networks import NETWORK_NAMES, network_variables
from dyncomplex.results.pooled import pooled_variables
from dyncomplex.results.provenance import provenance_attributes, provenance_variables
from dyncomplex.results.quality import QUALITY_NAMES, quality_variables
from dyncomplex.results.tracking import TRACKING_NAMES, regressor_variables
from dyncomplex.results.values import STORED_NAMES, values_variables
from dyncomplex.results.variables import CELL, Grid, Variables, text, variable
from dyncomplex.results.variations import VARIATION_NAMES
from dyncomplex.stages.controls.spectrum import filtered_measures
from dyncomplex.stages.estimate.profiles import kept_profiles
from dyncomplex.stages.estimate.subject_states import Statistics
from dyncomplex.stages.estimate.values import channel_profiles
from dyncomplex.stages.estimate.windows import DIAGNOSTICS, MeasuredSpan
from dyncomplex.stages.pipeline import Analysis
from dyncomplex.stages.plan.plan import Plan
from dyncomplex.stages.screen.spectrum import spectrum_length
from dyncomplex.var.order import CRITERIA

_PREFIXES = (
    "artefact_", "bad_", "concern_", "control_", "difference_", "error_left_", "input_",
    "left_out_", "link_", "lost_", "map_", "measure_", "null_", "omnibus_", "pooled_", "session_",
    "term_", "trace_", "transition_", "trust_", "variant_", "window_",
)  # fmt: skip
_NAMES = """
    adf axis band band_granger band_high band_low bcd_by_size bias_left bias_margin block_samples
    channel channel_cd ci_high ci_low cn_by_size concern contrast criterion difference effect_size
    failed_replicates flags frequency granger granger_significant input kpss lags least_p left_out
    lost measure member n_pairs n_samples n_subjects n_windows net_flow note note_recording notes
    onset_s order order_aic order_bic order_curve order_hqc p p_adjusted p_null partition
    partition_stability phi position projection proxy_radius proxy_valid raw_frequency raw_spectrum
    reason recording seconds_analysed seconds_labelled size source spectral_change spectrum state
    state_a state_b stationary subject subset subset_channels target test test_exact used value
    value_corrected variance_ratio whiteness_p whiteness_ratio window control variant auc
    auc_between group group_value session term test_adjusted transition trend trend_slope
    artefact artefacts bad trace exponent_correlation trend_level question
"""


def build_dataset(analysis: Analysis) -> xr.Dataset:
    plan = analysis.plan
    subjects = list(dict.fromkeys(each.entry.source.subject for each in analysis.spans))
    states = analysis.states
    grid = Grid(subjects, states, analysis.cells)
    coords = {
        "subject": text("subject", subjects, "Subject"),
        "state": text("state", states, "State"),
    }
    results = xr.Dataset(
        _windows(analysis)
        | _cells(analysis, grid)
        | pooled_variables(analysis, grid)
        | artefact_variables(analysis)
        | regressor_variables(analysis)
        | hypnogram_variables(plan.cohort)
        | _sessions(analysis)
        | _values(analysis)
        | network_variables(analysis, grid)
        | quality_variables(plan.quality.rows(plan.cohort), plan.quality.bands)
        | _pilot(plan, states)
        | _montage(plan)
        | provenance_variables(plan),
        coords | _axes(plan),
        provenance_attributes(analysis),
    )
    return with_findings(_in_given_order(results, plan.montage.shown_order))


def _in_given_order(results: xr.Dataset, order: list[int]) -> xr.Dataset:
    results = results.isel(channel=order, source=order, target=order)
    if "subset_channels" in results:
        results.subset_channels[:] = np.argsort(order)[results.subset_channels]
    # Of two equal parts, the one without the first channel is marked.
    for sides in (
        results[name].values for name in ("partition", "pooled_partition") if name in results
    ):
        swap = (2 * sides.sum(axis=-1) == len(order)) & (sides[..., 0] == 1)
        sides[swap] = 1 - sides[swap]
    return results


def _axes(plan: Plan) -> Variables:
    options, names = plan.options, plan.montage.variables
    columns = options.columns
    axes = {
        "measure": text("measure", options.names, "Measure"),
        "measure_label": text("measure", (each.label for each in columns), "The measure in words"),
        "measure_unit": text("measure", (each.unit for each in columns), "The measure's unit"),
        "measure_exact": variable(
            "measure", [options.is_exact(each) for each in columns], "False if sampled or searched"
        ),
        "channel": text("channel", names, "Channel, group or component"),
        "source": text("source", names, "The channel whose past predicts"),
        "target": text("target", names, "The channel that is predicted"),
        "size": variable("size", np.arange(1, options.size), "Subset size", "channels"),
    }
    if options.partitioned:
        axes["phi"] = text(
            "phi", (each.name for each in options.partitioned), "Measure of integrated information"
        )
    if options.bands:
        low, high = np.transpose(list(options.bands.values()))
        axes["band"] = text("band", options.bands, "Frequency band")
        axes["band_low"] = variable("band", low, "Lower edge", "Hz")
        axes["band_high"] = variable("band", high, "Upper edge", "Hz")
    return axes


def _windows(analysis: Analysis) -> Variables:
    plan, spans, options = analysis.plan, analysis.spans, analysis.plan.options

    def stack(name: str) -> np.ndarray:
        return np.concatenate([getattr(each.results, name) for each in spans])

    def repeat(strings: list[str], meaning: str) -> xr.Variable:
        counts = [each.span.n_windows for each in spans]
        return variable("window", np.repeat(np.array(strings, dtype=object), counts), meaning)

    def words(name: str, meaning: str) -> xr.Variable:
        return text("window", (word for s in spans for word in getattr(s.results, name)), meaning)

    onsets = np.concatenate(
        [
            s.span.onset + np.arange(s.span.n_windows) * s.span.window_length / options.sfreq
            for s in spans
        ]
    )
    count, used = len(onsets), np.concatenate([each.used for each in spans])
    found = {
        "window_recording": repeat([each.entry.source.name for each in spans], "Recording"),
        "window_subject": repeat([each.entry.source.subject for each in spans], "Subject"),
        "window_state": repeat([each.span.state for each in spans], "State"),
        "onset_s": variable("window", onsets, "Onset from the start of the recording", "s"),
        "n_samples": variable("window", np.full(count, plan.window_samples), "Samples used"),
        "order": variable(
            "window", np.full(count, options.order), "VAR order; 0 if none was fitted"
        ),
        "flags": words("flags", "Findings about the window, separated by semicolons"),
        "used": variable("window", used, "False if the window was left out"),
        "reason": words("reasons", "Why the window was left out"),
    }
    for column, values, errors in zip(
        options.columns, stack("values").T, stack("stderr").T, strict=True
    ):
        found[column.name] = variable("window", values, column.label, column.unit)
        if column.cost(options).shortcut == "sampled" and not options.is_exact(column):
            meaning = f"{column.label}: standard error from sampling subsets"
            found[f"{column.name}_stderr"] = variable("window", errors, meaning, column.unit)
    for (name, meaning), values in zip(DIAGNOSTICS.items(), stack("diagnostics").T, strict=True):
        found[name] = variable("window", values, meaning)
    if options.partitioned:
        meaning = "Minimum information bipartition: 1 in the smaller part, -1 if unknown"
        found["partition"] = variable(("window", "phi", "channel"), stack("partitions"), meaning)
    return found


def _cells(analysis: Analysis, grid: Grid) -> Variables:
    plan, cells = analysis.plan, analysis.cells
    counts = [sum(each.used.sum() for each in cell.spans) for cell in cells]
    found = {}
    for each in fields(Statistics):
        values = grid.fill([getattr(cell.statistics, each.name) for cell in cells])
        found[each.name] = variable((*CELL, "measure"), values, each.metadata["meaning"])
    found["n_windows"] = variable(CELL, grid.fill(counts, 0), "Windows used")
    repeated = grid.fill([sum(map(_repeated_samples, cell.recordings())) for cell in cells], 0)
    seconds = (grid.fill(counts, 0) * plan.window_samples - repeated) / plan.options.sfreq
    found["seconds_analysed"] = variable(CELL, seconds, "Time in the windows used", "s")
    labelled = np.zeros(grid.shape)
    for entry in plan.cohort.entries:
        for bout in entry.header.bouts:
            at = grid.rows[entry.source.subject], grid.columns[bout.state]
            labelled[at] += (bout.stop - bout.start) / entry.header.sfreq
    found["seconds_labelled"] = variable(CELL, labelled, "Time in the state", "s")

    for profile in kept_profiles(plan.options):
        arrays = [cell.profiles[profile.copy_of or profile.name] for cell in cells]
        arrays = [array.T for array in arrays] if profile.is_transposed else arrays
        means = on_demand(grid, arrays) if arrays[0].dtype == np.float32 else grid.fill(arrays)
        found[profile.name] = variable((*CELL, *profile.dims), means, profile.meaning, profile.unit)
    if "granger" in found:
        matrices, dims = found["granger"].values, (*CELL, "channel")
        known = np.where(np.isfinite(found["value"].values[..., :1]), 1.0, np.nan)
        density, flow = density_by_channel(matrices) * known, flow_by_channel(matrices) * known
        found["channel_cd"] = variable(dims, density, "Causal density of the channel", "nats")
        found["net_flow"] = variable(dims, flow, "Outgoing less incoming causality", "nats")
    if cells[0].partition_stability.size:
        stability = grid.fill([cell.partition_stability for cell in cells])
        meaning = "Share of half-samples that found the window's own bipartition"
        found["partition_stability"] = variable((*CELL, "phi"), stability, meaning, "fraction")
    return found


def _repeated_samples(spans: Sequence[MeasuredSpan]) -> int:
    ranges = [part.span.rows for part in spans if part.span.rows]
    return sum(max(stop - start, 0) for (_, stop), (start, _) in pairwise(ranges))


def _sessions(analysis: Analysis) -> Variables:
    """Only if some subject has several sessions."""
    layer, positions = analysis.values.main.measured(), defaultdict(list)
    for index, row in enumerate(layer.rows):
        positions[key_of(row)].append(index)
    if len({key[:2] for key in positions}) == len({key[0] for key in positions}):
        return {}
    windows: Counter[tuple[str, str, str]] = Counter()
    for span in analysis.spans:
        source = span.entry.source
        windows[source.subject, source.session, span.span.state] += int(span.used.sum())
    keys, dim = sorted(positions), "session_row"
    rows = [layer.take(positions[key]).subject_means([key[2]]).value[0, 0] for key in keys]
    counts = [each.span.n_windows for each in analysis.spans]
    sessions = np.array([each.entry.source.session for each in analysis.spans], dtype=object)
    return {
        "window_session": variable("window", sessions.repeat(counts), "Session"),
        "session_subject": text(dim, (key[0] for key in keys), "Subject"),
        "session_session": text(dim, (key[1] for key in keys), "Session"),
        "session_state": text(dim, (key[2] for key in keys), "State"),
        "session_value": variable((dim, "measure"), rows, "The value that is compared"),
        "session_n_windows": variable(dim, [windows[key] for key in keys], "Windows used"),
    }


def _values(analysis: Analysis) -> Variables:
    plan, options = analysis.plan, analysis.plan.options
    markers = [options.names[column] for column in channel_profiles(options)]
    stored = values_variables(analysis.values, markers, options.size)
    is_matched = plan.contrasts and "spectrum" in plan.recipe.controls.include
    if is_matched and (filtered := filtered_measures(analysis.measurements)):
        meaning = "True if the spectrum control filtered the samples of some windows"
        stored["control_filtered"] = variable("measure", np.isin(options.names, filtered), meaning)
    return stored


def _montage(plan: Plan) -> Variables:
    montage, found = plan.montage, {}
    if montage.projection is not None:
        found["input_channel"] = text("input_channel", montage.channels, "Channel as read")
        meaning = "Weight of each standardised channel in each group or component"
        found["projection"] = variable(("channel", "input_channel"), montage.projection, meaning)
    else:
        header = plan.cohort.entries[0].header
        positions = header.positions[[header.channels.index(name) for name in montage.channels]]
        found["position"] = variable(("channel", "axis"), positions, "Head coordinates", "m")
    if montage.subsets:
        found["subset_channels"] = variable(
            ("subset", "member"), np.array(montage.subsets), "Indices of each random subset"
        )
    return found


def _pilot(plan: Plan, states: list[str]) -> Variables:
    def by_state(question: str) -> np.ndarray:
        means, shape = (
            plan.pilot.by_state(question),
            getattr(plan.pilot.estimates[0], question).shape,
        )
        return np.array([means.get(state, np.full(shape[1:], np.nan)) for state in states])

    sfreq, scans = plan.options.sfreq, [entry.quality for entry in plan.cohort.entries]
    freqs = np.fft.rfftfreq(spectrum_length(sfreq), 1 / sfreq)
    raw_freqs = min((scan.freqs for scan in scans), key=lambda each: (each[-1], -len(each)))
    raw = np.median([np.interp(raw_freqs, scan.freqs, scan.spectrum) for scan in scans], axis=0)
    found = {
        "raw_frequency": variable("raw_frequency", raw_freqs, "Frequency", "Hz"),
        "raw_spectrum": variable("raw_frequency", raw, "Relative power before cleaning", "1/Hz"),
        "frequency": variable("frequency", freqs, "Frequency", "Hz"),
        "spectrum": variable(
            ("state", "frequency"), by_state("spectra"), "Relative power after cleaning", "1/Hz"
        ),
    }
    if plan.options.max_order:
        dims, curves = ("state", "criterion", "lags"), by_state("curves")
        found["criterion"] = text("criterion", CRITERIA, "Information criterion")
        found["lags"] = variable("lags", np.arange(curves.shape[2]), "VAR order")
        found["order_curve"] = variable(dims, curves, "Criterion less its value at order 0")
    return found


def is_reserved(name: str) -> bool:
    is_own = name in {
        *_NAMES.split(),
        *STORED_NAMES,
        *FINDING_NAMES,
        *HYPNOGRAM_NAMES,
        *NETWORK_NAMES,
        *TRACKING_NAMES,
        *QUALITY_NAMES,
        *VARIATION_NAMES,
    }
    return is_own or name.startswith(_PREFIXES) or name.endswith("_stderr")


def check_names(options: Options) -> None:
    """A marker's maps and matrices take their names only in the runs that have them."""
    profiles = {each.name for column in options.columns for each in column.profiles}
    for name in options.names:
        if is_reserved(name) or name in profiles or options.names.count(name) > 1:
            raise MeasureError(
                f"The results use the name {name!r} for something else. Give your measure or band "
                "another."
            )

"""Concerns that are known before anything is measured."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from statistics import fmean

from dyncomplex.results.concerns.concern import (
    Concern,
    abridge,
    by_severity,
    once_each,
    pool_or,
    too_few,
)
from dyncomplex.results.concerns.of_signals import SIGNAL_CHECKS
from dyncomplex.results.concerns.of_suppression import SUPPRESSION_CHECKS
from dyncomplex.stages.networks import lacking_values
from dyncomplex.stages.plan.filters import confounded_cutoffs
from dyncomplex.stages.plan.fmri import count_volumes, degrees_of_freedom, is_cleaned_by_fitting
from dyncomplex.stages.plan.plan import Plan

_COMFORTABLE_SAMPLES_PER_PARAMETER = 10
_FEW_DEGREES_OF_FREEDOM = 15
_STAGING_FEATURES = ("band_power", "permutation_entropy")
_SHORT_PIECE, _UNEQUAL_PIECES = 30, 1.5  # In samples, and as a ratio between states or groups.


def plan_concerns(plan: Plan) -> list[Concern]:
    checks = (
        _lost_recordings,
        _excluded_as_short,
        _short_pieces,
        _costly_cleaning,
        _doubtful_labels,
        _model_labelled,
        _doubtful_tables,
        _left_out_channels,
        _gaps_in_networks,
        *SIGNAL_CHECKS,
        *SUPPRESSION_CHECKS,
        _strained_model,
        _distortions,
        _narrow_null,
        _approximations,
    )
    return by_severity(concern for check in checks for concern in check(plan))


def weak_designs(plan: Plan) -> Iterator[Concern]:
    """Warn, before a run, of contrasts with too few subjects for any effect to be significant."""
    if plan.recipe.compare.test not in ("auto", "paired") or plan.recipe.compare.covariates:
        return  # Only flipping signs has this floor.
    having, concerns = defaultdict(set), []
    for entry in plan.cohort.entries:
        for span in entry.spans:
            having[span.state].add(entry.source.subject)
    for a, b in plan.contrasts:
        if having[a] == having[b]:
            n, least_p = len(having[a]), min(2 * len(plan.contrasts) * 0.5 ** len(having[a]), 1)
            if n > 1 and least_p > plan.recipe.significance.alpha:
                concerns.append(((a, b), too_few("subjects", least_p)))
    yield from once_each(concerns)


def _lost_recordings(plan: Plan) -> Iterator[Concern]:
    if lost := plan.cohort.lost:
        yield Concern(
            "serious",
            f"{len(lost)} of {len(lost) + len(plan.cohort.entries)} recordings lost",
            f"Left out: {abridge(loss.source.name for loss in lost)}.",
            "Mend each as its own message says, and run again; finished work is reused.",
        )


def _excluded_as_short(plan: Plan) -> Iterator[Concern]:
    if counts := Counter(state for _, state in plan.cohort.excluded):
        total = counts.total()
        yield Concern(
            "caution",
            f"{total} window{'s' if total > 1 else ''} excluded as too short",
            "Each was all that a recording had of its state: "
            f"{abridge(f'{state} {count}' for state, count in counts.items())}. Where censoring "
            "shortened them, those that remain are of the subjects who moved least.",
            "Check that the result holds with a lower `windows.min_samples`.",
        )


def _short_pieces(plan: Plan) -> Iterator[Concern]:
    names = [column.name for column in plan.options.columns if not column.is_from_moments]
    if not names:
        return
    by, counts = plan.recipe.compare.by, defaultdict(list)
    for entry in plan.cohort.entries:
        for span in (span for span in entry.spans if span.is_whole):
            key = entry.source.subject, entry.source.session, span.state
            group = plan.design.level(by, key) if by else ""
            counts[f"{group} in {span.state}" if group else span.state].append(len(span.pieces))
    lengths = {where: plan.window_samples / fmean(n_pieces) for where, n_pieces in counts.items()}
    least, most = min(lengths.values(), default=0), max(lengths.values(), default=0)
    if least < _SHORT_PIECE and most > _UNEQUAL_PIECES * least:
        told = abridge(f"{where} {length:.0f}" for where, length in lengths.items())
        yield Concern(
            "caution",
            f"Censoring differs between {'groups or states' if by else 'states'}",
            f"The mean number of samples between gaps is: {told}. Frequent gaps alone can shift "
            f"{abridge(names)}, by up to about a standard deviation. In band-passed data, the "
            "spectrum's exponent and entropy can shift by several.",
            "Distrust a small difference in these, or leave out the subjects who moved most.",
        )


def _costly_cleaning(plan: Plan) -> Iterator[Concern]:
    cohort, cleaning = plan.cohort, plan.cleaning
    if cohort.kind != "fmri":
        return
    n_trends = 1 + cleaning.linear_detrend
    left = {
        e.source.name: degrees_of_freedom(e, cleaning.filters, n_trends)[1] for e in cohort.entries
    }
    if few := [f"{name} ({n})" for name, n in left.items() if n < _FEW_DEGREES_OF_FREEDOM]:
        yield Concern(
            "caution",
            "Few degrees of freedom remain",
            f"After filters and confounds: {abridge(few)}. Their measures are mostly chance.",
            "Widen the filters, choose fewer `confound_columns`, or leave out these recordings.",
        )
    is_unequal = is_cleaned_by_fitting(cohort, cleaning) and not cleaning.n_fitted
    if is_unequal and (comparison := confounded_cutoffs(cohort, plan.design, count_volumes)[1]):
        yield Concern(
            "serious",
            "Cleaning is fitted to runs of unequal length",
            f"The number of volumes differs in {comparison}. Confounds or a haemodynamic response "
            "that are fitted to a shorter run take more of its signal, which can shift a measure "
            "by several standard deviations.",
            'Set `windows.length = "all"`, which fits them to equally many volumes.',
        )


def _gaps_in_networks(plan: Plan) -> Iterator[Concern]:
    placed = {channel for members in plan.regions.networks.values() for channel in members}
    if placed and (others := [x for x in plan.montage.channels if x not in placed]):
        yield Concern(
            "caution",
            "Some channels are in no network",
            f"These count in no result by network: {abridge(others)}.",
            "Unless you meant that, check their names or numbers in `channels.table`.",
        )
    measures = defaultdict(list)
    for measure, networks in lacking_values(plan).items():
        measures[abridge(networks)].append(measure)
    if measures:
        yield Concern(
            "caution",
            "Some networks have too few channels",
            " ".join(f"There is no {abridge(x)} within {names}." for names, x in measures.items()),
            "Merge small networks with `channels.map`.",
        )


def _shared_files(uses: Iterable[tuple[Path | None, str]]) -> dict[Path, int]:
    """Count the subjects of each file that several have, from pairs of a file and a subject."""
    counts = Counter(path for path, _ in dict.fromkeys(uses))
    return {path: count for path, count in counts.items() if path and count > 1}


def _doubtful_labels(plan: Plan) -> Iterator[Concern]:
    is_by_design = plan.recipe.compare.trends or plan.recipe.compare.by
    uses = ((e.source.companions.labels, e.source.subject) for e in plan.cohort.entries)
    for path, n_subjects in _shared_files(uses).items():
        yield Concern(
            "serious",
            "Subjects share one label file",
            f"{path.name} gives the states of {n_subjects} subjects.",
            "Unless they followed one timetable, put {subject} into `labels`.",
        )
    if plan.cohort.states == ["all"] and len(plan.cohort.entries) > 1 and not is_by_design:
        yield Concern(
            "caution",
            "No states",
            "The recordings have no states, so nothing is compared.",
            'Give `labels`, or name them in the path, as in "data/{subject}_{state}.edf".',
        )


def _model_labelled(plan: Plan) -> Iterator[Concern]:
    if not (staged := [entry for entry in plan.cohort.entries if entry.header.hypnogram]):
        return
    remedy = "Correct the files in the output's hypnograms folder, and give them as `labels`."
    yield Concern(
        "caution",
        "Stages are model-labelled",
        f"YASA scored {len(staged)} of {len(plan.cohort.entries)} recordings, mostly from the "
        "power spectrum, so whatever follows the spectrum will differ between its stages. It is "
        "least reliable for N1, and in patients. Its doubtful epochs are left out, which makes "
        "the stages more distinct than they are.",
        remedy,
    )
    if names := [each.name for each in plan.options.measures if each.name in _STAGING_FEATURES]:
        yield Concern(
            "serious",
            "Comparing by these stages is circular",
            f"YASA tells the stages apart by {' and '.join(names)}, among other features. A "
            "difference in those is therefore no finding.",
            remedy,
        )


def _doubtful_tables(plan: Plan) -> Iterator[Concern]:
    if doubts := plan.design.doubts:
        yield Concern(
            "caution",
            "A table may mean something else",
            " ".join(doubts[:4]) + (f" There are {len(doubts) - 4} more." if doubts[4:] else ""),
            "Check the table. Once the recipe says what is meant, this concern goes away.",
        )
    uses = (
        (source.regressors, source.subject)
        for source, regressors in plan.design.regressors.items()
        if regressors.columns and not regressors.is_own
    )
    for path, n_subjects in _shared_files(uses).items():
        yield Concern(
            "caution",
            "Subjects share one series of regressors",
            f"Every row of {path.name} counts for each of {n_subjects} subjects.",
            "Unless they followed one timetable, give it a column `subject`, or put {subject} "
            "into `regressors`.",
        )


def _left_out_channels(plan: Plan) -> Iterator[Concern]:
    left_out = dict(plan.montage.left_out)

    def take(*causes: str) -> list[str]:
        names = [name for name, reason in left_out.items() if reason.startswith(causes)]
        return [name for name in names if left_out.pop(name)]

    if dependent := take("lost rank"):
        yield Concern(
            "caution",
            "Channels left out for lost rank",
            f"{abridge(dependent, 64)}: combinations of the other channels, as after an average "
            f"reference, ICA or interpolation. {len(plan.montage.channels)} channels remain. A "
            "shared reference still makes them dependent.",
            "To choose which channels stay, name a smaller set in `channels.include`.",
        )
    take("noisy", "bridged", "upsampled")  # These have a concern of their own.
    if faulty := take("flat", "missing"):
        given = dict.fromkeys([*plan.montage.as_given, *faulty])
        names = abridge((name for name in given if name in faulty), 32)
        yield Concern(
            "caution",
            "Channels left out as dead or missing",
            (f"{names}. For example, " if len(faulty) > 1 else "")
            + f"{faulty[0]} is {plan.montage.left_out[faulty[0]]}.",
            "Every recording must use the same channels. To keep these, name the subjects that "
            "lack them in `exclude` under [[recordings]].",
        )
    if left_out:
        by_reason = defaultdict(list)
        for name, reason in left_out.items():
            by_reason[reason].append(name)
        reasons = [f"{abridge(names)}: {reason}" for reason, names in by_reason.items()]
        yield Concern(
            "note",
            "Other channels left out",
            "; ".join(reasons[:8]) + ("; and more." if reasons[8:] else "."),
            "Nothing, unless you need one of them: see the keys of `[channels]`.",
        )


def _strained_model(plan: Plan) -> Iterator[Concern]:
    options, chosen = plan.options, isinstance(plan.recipe.var.order, str)
    if plan.recipe.windows.pool:
        options = options.only(lambda column: not column.is_from_moments)
    if not options.needs("model"):
        return
    if chosen and options.order >= options.max_order:
        yield Concern(
            "caution",
            "VAR order at its ceiling",
            f"The order, {options.order}, is the highest that could be tried. Too low an order "
            "leaves false Granger links.",
            pool_or(
                "use longer windows, fewer channels or a lower rate, or raise `var.max_order`", plan
            ),
        )
    support = plan.window_samples / (options.size * options.order)
    if support < _COMFORTABLE_SAMPLES_PER_PARAMETER and not options.ridge:
        yield Concern(
            "caution",
            "Few samples per parameter",
            f"Each equation fits {options.size * options.order} coefficients to "
            f"{plan.window_samples} samples ({support:.1f} each), so much of each uncorrected "
            "Granger value is bias.",
            f"Read value_corrected. {pool_or('use fewer channels', plan)}",
        )
    links, n_links = options.links, options.size * (options.size - 1)
    coarse = n_links / (links.n_permutations + 1) > links.alpha and links.correction != "none"
    if options.uses("links") and links.test == "permutation" and coarse:
        yield Concern(
            "caution",
            "Too few permutations for a lone link",
            f"With {links.n_permutations} permutations, one link among {n_links} cannot survive "
            "the correction.",
            f"Raise `significance.link_permutations` to {int(n_links / links.alpha)}.",
        )


def _distortions(plan: Plan) -> Iterator[Concern]:
    has_markers = any(measure.least_channels == 1 for measure in plan.options.measures)
    if plan.cleaning.difference and has_markers:
        yield Concern(
            "caution",
            "Differencing tilts the spectrum",
            "Each difference lowers the spectral exponent by about 2, and moves every marker of "
            "single channels.",
            "Set `preprocess.difference = 0` to compare their levels with other studies.",
        )
    of_models = [column for column in plan.options.active if "model" in column.needs]
    if all(column.least_channels == 1 for column in of_models):
        return
    if plan.cohort.kind == "fmri":
        yield Concern(
            "caution",
            "Granger causality in fMRI",
            "The haemodynamic response is slower than neural signalling and differs between "
            "regions, so it can hide, invent or reverse links. Anaesthetics change it too.",
            "Read causal density as a property of the BOLD signal, not as neural direction.",
        )
    if plan.cleaning.filters.lowpass or plan.cleaning.difference:
        yield Concern(
            "caution",
            "Low-pass filtering or differencing",
            "Both raise the order that the data need and create small but significant false "
            "links, which count most in cd_significant.",
            "Check that the result holds without them.",
        )


def _narrow_null(plan: Plan) -> Iterator[Concern]:
    if plan.recipe.significance.null == "mixing" and plan.recipe.significance.surrogates:
        yield Concern(
            "caution",
            "The mixing null needs as few sources as channels",
            "With more sources than channels, as on any real scalp, or with sensor noise, it is "
            "often rejected although no source drives another.",
            'Set `significance.null = "reversal"`, which holds for any number of sources.',
        )


def _approximations(plan: Plan) -> Iterator[Concern]:
    options = plan.options
    if inexact := [column.name for column in options.columns if not options.is_exact(column)]:
        yield Concern(
            "note",
            "Sampled or searched measures",
            f"Not every subset was visited for {abridge(inexact)}. Sampled values come with a "
            "standard error, which the intervals include; a search may miss the weakest partition.",
            'Set `measures.method = "exact"`, or raise `measures.permutations`.',
        )
    was_chosen = plan.recipe.measures.normalise == "auto" and not options.partition
    if was_chosen and options.uses("normalise") and options.normalise == "size":
        yield Concern(
            "note",
            "Phi's partitions are normalised by size",
            "The published entropy normaliser is not positive for some part of these channels, "
            "so the whole run divides by the smaller part's channel count.",
            "Compare Phi only with studies that use the same normaliser.",
        )
    if options.ridge or options.shrinkage:
        yield Concern(
            "caution",
            "Shrunk estimates",
            "A ridge or shrinkage pulls values toward zero on purpose. Corrected values and "
            "intervals describe the shrunk quantity.",
            "Compare states within this run only.",
        )
    if plan.contrasts and not plan.recipe.significance.bootstrap:
        yield Concern(
            "caution",
            "Bias is not corrected",
            "Estimates are biased upward, more so for slower signals, so states can differ by "
            "bias alone.",
            "Set `significance.bootstrap` to 200.",
        )

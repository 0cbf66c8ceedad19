"""A methods section, written from what ran. Each stage gives its own sentences."""

import json
from collections.abc import Iterator

import numpy as np

from dyncomplex.report.methods_of_comparing import COMPARISON_PARAGRAPHS
from dyncomplex.report.networks import network_methods
from dyncomplex.report.results_view import Run
from dyncomplex.report.robustness import robustness_methods
from dyncomplex.report.wording import counted, listed, name_measures
from dyncomplex.results.measure_facts import MeasureFacts
from dyncomplex.stages.plan.artefacts import NO_EYES
from dyncomplex.stages.screen.eeg_features import LEAST_RATE_FOR_MUSCLE

_MOST_NAMED = 32
_REFERENCES = {
    "average": "to their average",
    "linked": "to linked mastoids or ears",
    "bipolar": "to a bipolar montage",
    "laplacian": "to their surface Laplacian, by spherical splines (Perrin et al., 1989)",
}
_CRITERIA = {
    "aic": "Akaike's information criterion",
    "bic": "the Bayesian information criterion",
    "hqc": "the Hannan-Quinn information criterion",
}
_LINK_TESTS = {
    "robust": "a heteroskedasticity-robust Wald test (HC3; MacKinnon & White, 1985)",
    "f": "an F test",
    "chi2": "a chi-square test",
    "permutation": "a permutation test of {link_permutations} draws",
}
_LINK_CORRECTIONS = {
    "fdr": "controlling the false discovery rate in each window (Benjamini & Hochberg, 1995)",
    "holm": "with a step-down correction in each window (Holm, 1979)",
    "bonferroni": "with Bonferroni's correction in each window",
    "none": "without correction",
}
_NORMALISERS = {
    "entropy": "normalised by the smaller of the two parts' entropies at unit variance",
    "size": "normalised by the number of channels in the smaller part",
    "none": "without normalisation",
}
_ESTIMATORS = {
    "copula": "a Gaussian copula",
    "gaussian": "a Gaussian model",
    "knn": "nearest neighbours (Kraskov et al., 2004)",
}
_NULLS = {
    "independent": "each channel's phases were randomised separately (Theiler et al., 1992)",
    "mixing": "the channels were unmixed (Belouchrani et al., 1997), each source's phases "
    "randomised (Theiler et al., 1992) and the sources mixed again",
}


def methods_text(run: Run) -> list[str]:
    """Paragraphs on the data, the measures, their estimates and the comparisons."""
    # Where only the controls pool, that comes after the main estimate.
    estimates = (_pooling, _bootstrap) if run.pooled_measures else (_bootstrap, _pooling)
    stages = (
        (_sample, _cleaning, _reduction, _artefacts, _stationarity, _quality),
        (_measures, _model, _phi, _approximations),
        (*estimates, _surrogates, _validation),
        *COMPARISON_PARAGRAPHS,
        (network_methods,),
        (robustness_methods,),
    )
    paragraphs = (" ".join(each for stage in group for each in stage(run)) for group in stages)
    return list(filter(None, paragraphs))


def _any_zero_lag(run: Run) -> bool:
    return any(each.needs == ["covariance"] for each in run.declared)


def _sample(run: Run) -> Iterator[str]:
    versions, kind = json.loads(run.results.attrs["versions"]), run.choices["kind"]
    names = run.texts("input_channel") if "input_channel" in run else run.channels
    named = f" ({', '.join(names)})" if len(names) <= _MOST_NAMED else ""
    states = run.measured_states
    yield (
        f"Using dyncomplex {versions['dyncomplex']} with seed {run.recipe['seed']}, we analysed "
        f"{counted(len(names), 'region' if kind == 'fmri' else 'channel')}{named} in "
        f"{counted(run.choices['n_recordings'], 'recording')} from "
        f"{counted((run['n_windows'].sum(axis=1) > 0).sum(), 'subject')}, in the "
        f"state{'s' * (len(states) > 1)} {listed(states, _MOST_NAMED)}."
    )
    lost = [
        counted(len(run[name]), f"further {noun}")
        for name, noun in (("lost_recording", "recording"), ("left_out_channel", "channel"))
        if len(run[name])
    ]
    if lost:
        yield f"We left out {listed(lost)}."
    if excluded := [x for table in run.recipe["recordings"] for x in table.get("exclude", ())]:
        yield f"We excluded {listed(excluded, _MOST_NAMED)} beforehand."
    if least := run.recipe["windows"]["min_samples"]:
        yield f"A recording's state was excluded if it had fewer than {least} usable samples."
    if "hypnogram_used" in run:
        yield (
            "Sleep stages were model-labelled by YASA (Vallat & Walker, 2021), and "
            f"{(~run['hypnogram_used']).sum()} of {len(run['hypnogram_used'])} epochs were left "
            "unscored for low confidence."
        )
    if margin := run.recipe["states"]["margin"]:
        yield f"The {margin:g} s on each side of a change of state were not used."


def _cleaning(run: Run) -> Iterator[str]:
    yield from _reading(run)
    if run.recipe["preprocess"].get("deconvolve"):
        yield (
            "Each region's haemodynamic response was estimated from its spontaneous peaks in each "
            "run, and divided out with a Wiener filter (Wu et al., 2013)."
        )
    if run.recipe["preprocess"].get("remove_evoked"):
        yield (
            "In each recording, each state's mean over its clean epochs was subtracted from every "
            "epoch, to remove the evoked response (Ding et al., 2000)."
        )
    choices = run.choices
    filters = [
        f"{kind} at {listed(f'{each:g}' for each in at)} Hz"
        for kind, at in (
            ("high-pass", [choices["highpass"]]),
            ("low-pass", [choices["lowpass"]]),
            ("notch", choices["notch"]),
        )
        if any(at)
    ]
    yield (
        f"Signals were filtered ({'; '.join(filters)}) with zero-phase FIR filters from MNE-Python "
        "(Gramfort et al., 2013)"
        if filters
        else "Signals were not filtered further"
    ) + (
        f", and were {'resampled to' if _resampled(run) else 'analysed at'} "
        f"{choices['sfreq']:g} Hz."
    )
    if choices.get("steep_anti_alias"):
        yield "Every recording passed through the same steep anti-alias filter, whatever its rate."
    steps = [f"differenced (order {choices['difference']})"] if choices["difference"] else []
    steps += ["linearly detrended" if choices["detrend"] == "linear" else "centred", "standardised"]
    is_covered = run.recipe["windows"]["length"] == "all"
    overlap = (
        "that overlapped as needed to cover each recording" if is_covered else "without overlap"
    )
    which = "in each of which" if run.timed_measures else "and"
    yield (
        f"They were cut into {counted(len(run['used']), 'window')} of {choices['window_samples']} "
        f"samples ({run.window_seconds:.4g} s) {overlap}, {which} every channel was "
        f"{listed(steps)}."
    )


def _resampled(run: Run) -> bool:
    return any(
        abs(rate / run.choices["sfreq"] - 1) > 1e-3 for rate in run.choices["recorded_sfreqs"]
    )


def _reading(run: Run) -> Iterator[str]:
    if reference := run.recipe["channels"].get("reference"):
        named = listed([reference] if isinstance(reference, str) else reference)
        yield f"Channels were re-referenced {_REFERENCES.get(named, f'to {named}')}."
    tables = run.recipe["recordings"]
    for keys, sentence in (
        (("spatial_filter",), "Each recording's spatial filter turned its channels into regions"),
        (("atlas",), "Voxels were averaged within the regions of an atlas"),
        (("confounds", "confound_columns"), "Confounds were regressed out"),
        (("censor", "censor_above", "censor_volumes"), "Marked volumes were censored"),
    ):
        if count := sum(any(table.get(key) for key in keys) for table in tables):
            yield sentence + (" in some of the recordings" if count < len(tables) else "") + "."
    for before, after in {tuple(table.get("censor_neighbours", (0, 0))) for table in tables} - {
        (0, 0)
    }:
        yield f"So were the {before} before and the {after} after each such volume."


def _reduction(run: Run) -> Iterator[str]:
    settings = run.recipe["channels"]
    if settings["groups"]:
        names = listed(run.channels, _MOST_NAMED)
        yield f"The channels were then averaged in {len(run.channels)} groups ({names})."
    elif settings.get("components"):
        yield (
            f"The channels were then reduced to {len(run.channels)} principal components, on axes "
            "common to all recordings."
        )
    elif settings.get("subset_size"):
        yield (
            f"Each measure was averaged over {counted(settings['subsets'], 'random subset')} of "
            f"{settings['subset_size']} channels, the same in every window."
        )
        if "values_subset_numbers" in run:
            yield "A finding had to exceed the combined error of subjects and of subsets."


def _artefacts(run: Run) -> Iterator[str]:
    if "artefacts" not in run:
        return
    settings, is_fmri = run.recipe["artefacts"], run.choices["kind"] == "fmri"
    if not (kinds := [kind for kind in settings["kinds"] if (kind == "spike") == is_fmri]):
        return
    if not run.could_be_screened:
        yield "The sampling rate was too low for artefacts to be sought."
        return
    if max(run.choices["recorded_sfreqs"]) < LEAST_RATE_FOR_MUSCLE:
        kinds = [kind for kind in kinds if kind != "muscle"]
    if is_blind := "blink" in kinds and any(NO_EYES in note for note in run.texts("note")):
        kinds = [kind for kind in kinds if kind != "blink"]
    sought = (
        "Where no file told of motion, spikes were sought in the change between volumes "
        "(DVARS; Power et al., 2012)"
        if is_fmri
        else f"Each half second was screened for artefacts ({', '.join(kinds)})"
    )
    limits = (
        f", at {settings['tolerance']:g} times the usual limits"
        if settings["tolerance"] != 1
        else ""
    )
    count, n_windows = len(run["artefact_kind"]), int((run["artefacts"] != "").sum())
    where = f", in {counted(n_windows, 'window')}" if n_windows else ""
    fate = "left out" if run.leaves_artefacts_out else "kept, except in pooled models"
    found = f"{count:,}{where}" if count else "none"
    yield (
        f"{sought} against the same recording and state{limits}, where there was enough to "
        f"judge. That found {found}" + (f"; these were {fate}" if count else "") + "."
    )
    if is_blind:
        yield "Blinks were sought only in any recordings with an EOG or frontopolar channel."
    if n_bad := int(run["bad_left_out"].sum()):
        yield f"Before taking any reference, we left out {counted(n_bad, 'bad electrode')}."


def _stationarity(run: Run) -> Iterator[str]:
    if run.knows("stationary"):
        verdicts = run["stationary"]
        fate = "left out" if run.recipe["stationarity"]["drop"] else "not left out for that"
        flagged = (verdicts == 0).sum()
        yield (
            (
                "Windows were screened for unit roots (Dickey & Fuller, 1979; Kwiatkowski et al., "
                "1992) and for large changes of amplitude or spectrum, which flagged "
                f"{flagged:,} of {(verdicts >= 0).sum():,}"
            )
            + (f"; these were {fate}" if flagged else "")
            + "."
        )
    if left_out := len(run["used"]) - (used := run.n_compared_windows):
        yield f"In all, we left out {counted(left_out, 'window')} and used {used:,}."


def _quality(run: Run) -> Iterator[str]:
    if not run.knows("quality_p"):
        return
    is_tested = np.isfinite(run["quality_p"]).any(axis=0)
    indices = zip(run["quality_index"][is_tested], run["quality_band"][is_tested], strict=True)
    named = (
        name.replace("_", " ") + (f" at {low:.3g} to {high:.3g} Hz" if high > low else "")
        for name, (low, high) in indices
    )
    yield (
        f"Indices of quality ({listed(named)}) were taken before filtering, and their logarithms "
        "were compared as the measures were, with a correction of their own."
    )


def _reads_correlations(facts: MeasureFacts) -> bool:
    return not {"covariance", "joint"}.isdisjoint(facts.needs) or "estimator" in facts.options


def _measures(run: Run) -> Iterator[str]:
    settings = run.recipe["measures"]
    by_source: dict[str, list[str]] = {}
    for facts in run.declared:
        by_source.setdefault(facts.citation, []).append(facts.phrase)
    named = (
        listed(each) + (f" ({source})" if source else "") for source, each in by_source.items()
    )
    where = "In each window we" if run.timed_measures == run.measures else "We"
    yield f"{where} computed {'; '.join(named)}." + (
        " Information is in nats." if "nats" in run.units else ""
    )
    if run.choices["kind"] == "fmri" and any(each.is_by_channel for each in run.declared):
        yield (
            "For Lempel-Ziv complexity and markers of the spectrum, any parts that censoring left "
            "were spliced into one signal through each region's own autoregression."
        )
    if run.choices["shrinkage"] and any(map(_reads_correlations, run.declared)):
        yield f"Correlations were shrunk toward zero by {run.choices['shrinkage']:.0%}."
    if settings["bands"]:
        bands = (
            f"{name} ({low:g} to {high:g} Hz)" for name, (low, high) in settings["bands"].items()
        )
        yield (
            "Band values are means of spectral Granger causality (Geweke, 1982), from the "
            f"broadband model, over {listed(bands)}."
            if any("model" in each.needs and "bands" in each.options for each in run.declared)
            else f"The bands were {listed(bands)}."
        )


def _model(run: Run) -> Iterator[str]:
    if not (order := run.choices["order"]):
        return
    ridge, asked = run.choices["ridge"], run.recipe["var"]["order"]
    fitted = f"ridge regression (penalty {ridge:g})" if ridge else "least squares"
    derived = "Granger causality (Geweke, 1984) was derived (Barnett & Seth, 2015)"
    if not any(each.is_granger for each in run.declared):
        modelled = [at for at, name in enumerate(run.measures) if "model" in run.facts[name].needs]
        derived = f"Values of {name_measures(run, modelled)} were derived"
    if not any("model" in run.facts[name].needs for name in run.timed_measures):
        yield f"{derived} from vector autoregressive models fitted by {fitted}."
        return
    chosen = ""
    if isinstance(asked, str) and run.knows("order_curve"):
        chosen = (
            f", chosen once for all windows by {_CRITERIA[asked]} (Lütkepohl, 2005) among "
            f"orders up to {run.choices['max_order']}"
        )
    yield (
        f"{derived} from a vector autoregressive model of order {order}{chosen}, fitted to each "
        f"window by {fitted}."
    )
    if run.knows("whiteness_p"):
        yield "Residuals were checked by a portmanteau test (Lütkepohl, 2005)."
    if run.using("links"):
        settings = run.recipe["significance"]
        test = _LINK_TESTS[run.choices["link_test"]].format(**settings)
        correction = _LINK_CORRECTIONS[settings["link_correction"]]
        yield f"Links were tested at the {run.alpha:g} level by {test}, {correction}."


def _phi(run: Run) -> Iterator[str]:
    if not run.using("partition"):
        return
    settings = run.recipe["measures"]
    if parts := settings["partition"]:
        where = f"across a fixed partition ({' | '.join(', '.join(part) for part in parts)})"
    else:
        where = (
            f"across its minimum information bipartition, {_NORMALISERS[run.choices['normalise']]}"
        )
    yield f"Each Phi was taken at a lag of {counted(settings['lag'], 'sample')}, {where}."
    if lags := sorted(set(settings["lags"])):
        yield f"It was also taken at, and summed over, these lags: {listed(map(str, lags))}."
    if by_entropies := run.using("estimator"):
        labels = listed(run.facts[name].label for name in by_entropies)
        yield f"Entropies for {labels} were estimated by {_ESTIMATORS[settings['estimator']]}."


def _approximations(run: Run) -> Iterator[str]:
    exact = dict(zip(run.measures, run["measure_exact"], strict=True))
    inexact = [name for name in run.measures if not exact[name]]
    if sampled := [name for name in inexact if run.facts[name].shortcut == "sampled"]:
        yield f"Subsets of channels were sampled, not enumerated, for {listed(sampled, 12)}."
    if searched := [name for name in inexact if run.facts[name].shortcut == "search"]:
        yield f"Bipartitions were searched, not enumerated, for {listed(searched, 12)}."


def _pooling(run: Run) -> Iterator[str]:
    if "pooled_weight" not in run:
        return
    asked, order = run.recipe["var"]["order"], run.choices["pooled_order"]
    chosen = (
        f", chosen by {_CRITERIA[asked]} from equal amounts of each state"
        if isinstance(asked, str)
        else ""
    )
    some = (
        ""
        if run.pooled_measures in ([], run.measures)
        else f" of {listed(run.pooled_measures, 12)}"
    )
    whose = (
        f"Each subject's values{some}" if run.pooled_measures else "For the controls, pooled values"
    )
    yield (
        f"{whose} in a state were those of "
        "the average process: lagged moments were summed over a recording's windows in that "
        "state, after removing trends over all consecutive windows and weighing down very loud "
        "windows, and the values of a subject's recordings were averaged."
    )
    if run.choices["order"]:
        yield f"The pooled model had order {order}{chosen}."
    if run.choices["pooled_normalise"] != run.choices["normalise"]:
        yield f"Pooled Phi was {_NORMALISERS[run.choices['pooled_normalise']]}."
    if run.pooled_measures and not run.is_corrected:
        yield "These values were not corrected for bias."
    if run.is_corrected or run.controls:
        where = "The" if run.is_corrected else "In the controls, the"
        yield (
            f"{where} bias and 95% intervals of pooled values came from "
            "balanced repeated replication over 8 or 16 "
            "consecutive blocks of samples"
            + (", with Phi's partition held for the bias" if run.using("partition") else "")
            + "."
        )


def _bootstrap(run: Run) -> Iterator[str]:
    if run.pooled_measures == run.measures:
        return
    others = "The other values" if run.pooled_measures else "Values"
    yield f"{others} were averaged over each subject's windows in each state."
    if not (count := run.recipe["significance"]["bootstrap"]):
        yield "They were not corrected for bias."
        return
    spread = [name for name in run.base_measures if run.facts[name].resampling == "spread"]
    uncorrected = name_measures(run, map(run.measures.index, spread))
    exempt = f" (not applied to {uncorrected})" if uncorrected else ""
    yield (
        f"A block bootstrap of at least {count} replicates for each subject and state, which "
        f"reweights blocks of samples in opposed pairs, gave a correction for bias{exempt} and, "
        "with the variation between windows, 95% intervals."
    )


def _surrogates(run: Run) -> Iterator[str]:
    if not run.knows("p_null"):
        return
    settings = run.recipe["significance"]
    if settings["null"] == "reversal":
        yield (
            f"Each subject's pooled value in each state was tested against "
            f"{settings['surrogates']} surrogates in which blocks of samples were reversed in time "
            "at random (after Haufe et al., 2013). That tests only the measures that depend on "
            "lagged moments."
        )
        return
    yield (
        f"Each subject and state was tested against at least {settings['surrogates']} surrogates "
        f"of a few of its windows, in which {_NULLS[settings['null']]}."
    )
    if settings["null"] == "mixing" and _any_zero_lag(run):
        yield "Measures of the zero-lag covariance, which these surrogates keep, were not tested."


def _validation(run: Run) -> Iterator[str]:
    if run.knows("trust_truth"):
        checked = "Bias and coverage were" if run.knows("trust_coverage") else "Bias was"
        yield (
            f"{checked} checked on {run.results.attrs['trust_runs']} simulations from "
            "one fitted model for each state."
        )

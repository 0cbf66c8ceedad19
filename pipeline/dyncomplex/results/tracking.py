"""The Dataset's variables on depth: regressors and spectra by window, and Pk."""

import json
from collections.abc import Sequence

import numpy as np
import xarray as xr

from dyncomplex.inference.design import Design
from dyncomplex.inference.tracking import (
    mean_with_interval,
    points_by_subject,
    prediction_probability,
)
from dyncomplex.inference.values import Values
from dyncomplex.results.variables import Variables, text, variable
from dyncomplex.stages.estimate.spectrogram import spectrogram_frequencies
from dyncomplex.stages.pipeline import Analysis

TRACKED, REGRESSOR = "tracking_variable", "window_regressor"
TRACKING_COLUMNS = "variable measure pk ci_low ci_high n_subjects"
TRACKING_NAMES = {f"tracking_{name}" for name in (*TRACKING_COLUMNS.split(), "by_subject")}


def regressor_variables(analysis: Analysis) -> Variables:
    plan = analysis.plan
    regressors, sfreq = plan.design.regressors, plan.options.sfreq
    if not (names := regressors.names):
        return {}
    columns, seconds = [], plan.window_samples / sfreq
    for part in analysis.spans:
        onsets = np.array([part.span.window(at, sfreq).onset for at in range(part.span.n_windows)])
        columns.append([regressors.in_windows(part.entry, x, onsets, seconds) for x in names])
    meaning = "The regressor's mean in the window, after any delay"
    variables = {
        REGRESSOR: text(REGRESSOR, names, "Regressor"),
        "window_regressors": variable(("window", REGRESSOR), np.hstack(columns).T, meaning),
    }
    if analysis.spectrogram is not None:
        is_known = all(entry.header.microvolts for entry in plan.cohort.entries)
        unit, freqs = "dB re 1 µV²/Hz" if is_known else "dB", spectrogram_frequencies(plan)
        variables["window_frequency"] = variable("window_frequency", freqs, "Frequency", "Hz")
        variables["window_spectrum"] = variable(
            ("window", "window_frequency"), analysis.spectrogram, "Mean power of the channels", unit
        )
    return variables


def tracking_variables(results: xr.Dataset, values: Values, design: Design) -> Variables:
    names: Sequence[str] = json.loads(results.attrs["recipe"])["compare"]["trends"]
    if not names:
        return {}
    subjects = results.subject.values.tolist()
    pk = np.full((len(subjects), len(names), len(values.columns)), np.nan)
    for at, name in enumerate(names):
        for who, (depth, columns, session) in points_by_subject(values.main, design, name).items():
            each = [prediction_probability(depth, column, session) for column in columns.T]
            pk[subjects.index(who), at] = each
    dims, (mean, low, high) = (TRACKED, "measure"), np.clip(mean_with_interval(pk), 0, 1)
    return {
        TRACKED: text(TRACKED, names, "Column of the design or regressors"),
        "tracking_by_subject": variable(("subject", *dims), pk, "Prediction probability"),
        "tracking_pk": variable(dims, mean, "Mean Pk; below 0.5 the measure falls as that rises"),
        "tracking_ci_low": variable(dims, low, "Lower end of its 95% interval"),
        "tracking_ci_high": variable(dims, high, "Upper end of its 95% interval"),
        "tracking_n_subjects": variable(dims, np.isfinite(pk).sum(axis=0), "Subjects with a Pk"),
    }

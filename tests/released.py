"""What a release promises: its public surface, and the results of a few small recipes.

Run this file with a release installed to record it, and never edit or rewrite a record:

    python tests/released.py tests/compatibility/releases/COMMIT.json.gz
"""

import dataclasses
import gzip
import inspect
import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import typer
from scipy import signal

import dyncomplex as dc
from dyncomplex.cli.commands import app
from dyncomplex.recipe.loading import keys_of, section_of
from dyncomplex.recipe.model import Recipe

CHANNELS = ["F3", "F4", "C3", "C4", "O1"]
# Advice may be reworded, and file names and versions belong to the machine.
PROSE = ("concern_", "input_path", "input_sha256", "reason", "lost_reason")
EVERY_MEASURE = [
    "cn", "cn_bipartition", "cn_proxy1", "cn_proxy2", "integration", "c_x", "cd", "cd_significant",
    "cd_weighted", "cd_partial", "cd_group", "transfer_entropy", "bcd", "c_prime", "phi_ar",
    "phi_e", "phi_tilde", "phi_tilde_e", "phi_star", "phi_g",
]  # fmt: skip
MARKERS = [
    "lz", "permutation_entropy", "wsmi", "entropy_rate", "spectral_exponent", "spectral_entropy",
    "band_power", "wpli", "synergy", "redundancy", "phi_r", "o_information", "s_information",
    "stability",
]  # fmt: skip
LITTLE = {"bootstrap": 8, "surrogates": 5}
NONE = {"bootstrap": 0, "surrogates": 0}


def signals(seed, coupling, n_samples, n=5):
    """Simulated without dyncomplex, and by the generator whose stream numpy never changes."""
    noise = np.random.RandomState(seed).standard_normal((n, n_samples + 2))
    data = signal.lfilter([1], [1, -0.9, 0.4], noise)
    data[1:, 2:] += coupling * data[:-1, :-2] * np.linspace(0.6, 1.4, n - 1)[:, None]
    return 0.3 ** np.abs(np.subtract.outer(range(n), range(n))) @ data[:, 2:]


def cohort(subjects_by_state, n_samples, n=5):
    return {
        (subject, state): signals(100 * at + ord(subject), 0.5 - 0.2 * at, n_samples, n)
        for at, (state, subjects) in enumerate(subjects_by_state.items())
        for subject in subjects
    }


def night():
    data = np.hstack([signals(at, 0.5 - 0.3 * (at % 2), 1500) for at in range(9)])
    data[:, 2000:2200] *= 5
    data[2, 7000:7100] = 0
    return data


def censored_runs():
    runs = cohort({"awake": "abcd", "deep": "bcde"}, 130, 7)
    runs["b", "deep"][:, [30, 31, 70]] = 0
    runs["e", "deep"] = runs["e", "deep"][:, :60]
    return runs


def epochs():
    return {
        cell: np.stack(np.split(data, 10, axis=1))
        for cell, data in cohort({"W": "abc", "N3": "def"}, 1000).items()
    }


def moved(data, *starts):
    """With a swing of every channel, as when the subject moves, at each of these samples."""
    swing = 40 * np.hanning(100) * np.sin(np.arange(100) / 5)
    for start in starts:
        data[:, start : start + 100] += np.outer(np.linspace(-1, 1.5, len(data)), swing)
    return data


def restless(subjects_by_state):
    data = cohort(subjects_by_state, 3000, 3)
    for at, (subject, state) in enumerate(data):
        moved(data[subject, state], *[300 + 110 * at] * (state != "N2"))
    return data


def restless_night():
    data = np.hstack([signals(at, 0.6 - 0.5 * (at % 2), 3000, 3) for at in range(12)])
    return moved(data, 700, 9900)


def clinic(folder):
    """Files of two groups with a dose and a monitor. Every other subject comes twice."""
    design = ["subject,session,state,group,age,site,drug,motion,dose"]
    for number, subject in enumerate("abcdefghij"):
        group, site = ("control", "patient")[number < 5], ("north", "south")[number % 3 == 0]
        age = "" if subject == "j" else 30 + 7 * (number % 4) + 3 * (number < 5)
        for visit in range(1, 3 - number % 2):
            couplings = [0.6, 0.35, 0.1 + 0.15 * (number < 5)]
            seeds = 1000 * visit + 10 * number + np.arange(3)
            data = np.hstack(
                [signals(*each, 1800, 3) for each in zip(seeds, couplings, strict=True)]
            )
            np.save(folder / f"{subject}_{visit}.npy", moved(data, *[2500] * (number < 4)))
            index = np.repeat([90, 65, 40], 18) + 5 * np.sin(np.arange(54) / 3 + number)
            rows = (f"{second},{value:.2f}" for second, value in enumerate(index))
            (folder / f"{subject}_{visit}.csv").write_text("\n".join(["time,bis", *rows]))
            drug = ("placebo", "drug")[(visit + number // 2) % 2]
            for dose, state in enumerate(["awake", "light", "deep"]):
                motion = (3 * number + 5 * dose + visit) % 7
                design.append(
                    f"{subject},{visit},{state},{group},{age},{site},{drug},{motion},{dose}"
                )
    (folder / "design.csv").write_text("\n".join(design))
    return folder / "{subject}_{session}.npy"


def clinic_settings(folder):
    return {
        "sfreq": 100,
        "intervals": [[0, 18, "awake"], [18, 36, "light"], [36, 54, "deep"]],
        "regressors": str(folder / "{subject}_{session}.csv"),
        "design": {"table": str(folder / "design.csv")},
        "windows": {"length": 3},
        "var": {"max_order": 3},
    }


EEG = {"sfreq": 100, "channel_names": CHANNELS}
RECIPES = {
    "defaults": lambda folder: (cohort({"W": "abc", "N3": "abc"}, 2000, 3), {"sfreq": 100}),
    "every_measure": lambda folder: (
        cohort({"W": "ab", "N3": "ab"}, 1000, 4),
        {
            "sfreq": 100,
            "seed": 3,
            "windows": {"length": 5},
            "measures": {
                "include": EVERY_MEASURE, "bands": ["alpha", "beta"], "lag": 2, "lags": [1, 30],
                "group_sizes": [1, 2],
            },
            "significance": {"bootstrap": 4, "surrogates": 2},
        },
    ),
    "sampled_and_filtered": lambda folder: (
        cohort({"W": "abc", "N2": "abc", "N3": "abc"}, 3000),
        EEG | {
            "sfreq": 250,
            "channels": {"reference": "average"},
            "preprocess": {"highpass": 1, "lowpass": 60, "notch": 50, "resample": 100},
            "windows": {"length": 6},
            "var": {"order": "bic", "max_order": 6},
            "measures": {
                "include": ["cn", "cn_bipartition", "cd_group", "bcd", "c_prime", "phi_ar", "phi_e",
                            "phi_star", "cd_significant"],
                "method": "sampled", "permutations": 8, "normalise": "size",
                "estimator": "gaussian", "bands": {"slow": [1, 6]},
            },
            "significance": {
                "bootstrap": 4, "surrogates": 3, "null": "mixing", "link_test": "f",
                "link_correction": "holm", "alpha": 0.1,
            },
        },
    ),
    "one_night": lambda folder: (
        night(),
        EEG | {
            "labels": ["W", "S3"] * 4 + ["W"],
            "epoch_length": 15,
            "states": {"map": {"S3": "deep"}, "margin": 1},
            "channels": {"exclude": ["O1"]},
            "preprocess": {"highpass": False, "detrend": "constant", "difference": "auto"},
            "windows": {"length": 4},
            "stationarity": {"drop": True},
            "var": {"order": "aic"},
            "measures": {
                "include": ["cn", "cd", "cd_weighted", "phi_ar", "phi_tilde_e"],
                "partition": [["F3", "C3"], ["F4"], ["C4"]],
            },
            "significance": LITTLE | {"link_test": "chi2", "link_correction": "bonferroni"},
            "validate": {"enabled": True, "runs": 3},
        },
    ),
    "fmri_subsets": lambda folder: (
        censored_runs(),
        {
            "tr": 2,
            "orientation": "channels x times",
            "channels": {"subset_size": 4, "subsets": 2},
            "windows": {"min_samples": 100},
            "var": {"ridge": "auto"},
            "measures": {
                "include": ["cn", "cd", "cd_significant", "phi_ar"], "shrinkage": "auto",
                "normalise": "none",
            },
            "significance": LITTLE | {"link_permutations": 19, "link_correction": "none"},
            "compare": {"test": "mixed", "contrasts": [["deep", "awake"]]},
        },
    ),
    "grouped_epochs": lambda folder: (
        epochs(),
        EEG | {
            "channels": {"groups": {"front": ["F3", "F4"], "centre": ["C3", "C4"], "back": ["O1"]}},
            "preprocess": {"difference": 1, "detrend": False},
            "var": {"order": 2, "ridge": 0.01},
            "measures": {"include": ["integration", "bcd", "phi_tilde"], "shrinkage": 0.05},
            "significance": LITTLE,
            "compare": {"test": "unpaired"},
        },
    ),
    "components_by_neighbours": lambda folder: (
        cohort({"W": "abcdefghijklmnop", "N3": "abcdefghijklmnop"}, 200),
        EEG | {
            "channels": {"components": 2},
            "windows": {"length": "whole"},
            "measures": {"include": ["cn", "phi_e"], "estimator": "knn", "normalise": "entropy"},
            "significance": NONE,
            "compare": {"test": "paired", "permutations": 99},
        },
    ),
    "controlled": lambda folder: (
        restless({"W": "abcdefgh", "N2": "abcdefgh", "N3": "abcdefgh"}),
        {
            "sfreq": 100,
            "windows": {"length": 5},
            "var": {"max_order": 4},
            "measures": ["cn", "bcd", "cd", "irreversibility", "phi_ar"],
            "significance": {"bootstrap": 8, "surrogates": 0},
            "compare": {"contrasts": [["W", "N3"], ["N2", "W"]]},
        },
    ),
    "pooled": lambda folder: (
        restless({"W": "abcdefg", "N3": "cdefghi"}),
        {
            "sfreq": 100,
            "windows": {"length": 5, "pool": True},
            "var": {"max_order": 4},
            "measures": {"include": ["cn", "cd", "phi_ar", "lz"], "bands": ["alpha"]},
            "significance": {"bootstrap": 8, "surrogates": 9, "null": "reversal"},
        },
    ),
    "pooled_unpaired": lambda folder: (
        cohort({"W": "abcde", "N3": "fghij"}, 2000, 3),
        {
            "sfreq": 100,
            "windows": {"length": 5, "pool": True, "time_course": False},
            "var": {"order": 3},
            "measures": ["cn_bound", "cd", "irreversibility"],
            "significance": NONE,
        },
    ),
    "markers": lambda folder: (
        restless({"W": "abcdefg", "N3": "abcdefg"}),
        {
            "sfreq": 100,
            "artefacts": {"action": "drop"},
            "windows": {"length": 5},
            "var": {"max_order": 3},
            "measures": {"include": MARKERS, "bands": ["alpha"]},
            "significance": {"bootstrap": 4, "surrogates": 2},
        },
    ),
    "bouts": lambda folder: (
        restless_night(),
        {
            "sfreq": 100,
            "labels": ["W", "N3"] * 6,
            "windows": {"length": 5},
            "var": {"max_order": 3},
            "measures": ["cn", "cd", "phi_ar", "permutation_entropy"],
            "significance": {"bootstrap": 8, "surrogates": 0},
        },
    ),
    "groups_trends_and_transitions": lambda folder: (
        clinic(folder),
        clinic_settings(folder) | {
            "measures": ["cn", "cd"],
            "significance": {"bootstrap": 20, "surrogates": 0},
            "compare": {
                "contrasts": [["awake", "deep"]], "by": "group", "trends": ["dose", "bis"],
                "transitions": [["awake", "light"], ["light", "deep"]], "transition_seconds": 15,
                "permutations": 199,
            },
        },
    ),
    "covariates": lambda folder: (
        clinic(folder),
        clinic_settings(folder) | {
            "windows": {"length": 3, "pool": True},
            "measures": ["cd", "lz"],
            "significance": NONE,
            "compare": {"by": "group", "covariates": ["age", "site", "motion"], "trends": ["dose"]},
        },
    ),
    "crossover": lambda folder: (
        clinic(folder),
        clinic_settings(folder) | {
            "measures": ["integration", "bcd"],
            "significance": NONE,
            "controls": ["artefacts", "mixing"],
            "compare": {"contrasts": [["deep", "light"]], "by": "drug"},
        },
    ),
}  # fmt: skip


def analyse(name, folder):
    """Any input files go into the folder, and the results below it."""
    folder.mkdir(exist_ok=True)
    data, settings = RECIPES[name](folder)
    return dc.analyze(data, out=folder / "out", **settings)


def describe_run(results, out):
    """The variables and choices of a recipe's results, and the columns of its tables."""
    return {
        "variables": {
            str(name): {"dims": list(each.dims), "values": each.values.tolist()}
            for name, each in results.variables.items()
            if not str(name).startswith(PROSE)
        },
        "choices": json.loads(results.attrs["choices"]),
        "tables": {path.name: list(pd.read_csv(path)) for path in sorted(out.glob("*.csv"))},
    }


def true_values():
    model = dc.VAR(
        [[0.5, 0, 0.2, 0], [0.4, 0.3, 0, 0], [0, 0.3, 0.1, 0], [0, 0, 0.5, 0]], np.eye(4)
    )
    mixed = dc.simulate.mix(model, np.eye(4) + 0.2 * np.eye(4, k=1))
    return [
        dc.simulate.true_values(model),
        dc.simulate.true_values(mixed, EVERY_MEASURE, lag=2, normalise="size", group_sizes=(1, 2)),
    ]


def parameters(function):
    """In order: name, kind, and the default if there is one."""
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def members(kind):
    fields = getattr(kind, "__dataclass_fields__", {})
    return sorted({*fields, *(name for name in dir(kind) if not name.startswith("_"))})


def describe(thing):
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return {"members": [base.__name__ for base in thing.__mro__]}
    if inspect.isclass(thing):
        return {"parameters": parameters(thing), "members": members(thing)}
    if not callable(thing):
        return {}
    returned = inspect.signature(thing).return_annotation
    is_record = dataclasses.is_dataclass(returned)
    return {"parameters": parameters(thing), "members": members(returned) if is_record else []}


def recipe_keys(section, prefix=""):
    for key, field in keys_of(section).items():
        if inner := section_of(field):
            yield from recipe_keys(inner, f"{key}.")
        else:
            default = None if field.is_required() else field.get_default(call_default_factory=True)
            yield prefix + key, json.dumps(default)


def surface():
    modules = (dc, dc.errors, dc.networks, dc.report, dc.simulate)
    commands = typer.main.get_command(app)
    return {
        "names": {
            f"{module.__name__}.{name}": describe(getattr(module, name))
            for module in modules
            for name in module.__all__
        },
        "flags": {
            f"{name} {flag}": str(option.default)
            for name, command in {"dyncomplex": commands, **commands.commands}.items()
            for option in command.params
            for flag in option.opts
        },
        "keys": dict(recipe_keys(Recipe)),
    }


if __name__ == "__main__":
    runs = {}
    for name in RECIPES:
        with tempfile.TemporaryDirectory() as folder:
            runs[name] = describe_run(analyse(name, Path(folder)), Path(folder, "out"))
    record = {"surface": surface(), "runs": runs, "true_values": true_values()}
    for run in runs.values():  # Further digits are never compared, and would double the file.
        text = json.dumps(run["variables"])
        run["variables"] = json.loads(text, parse_float=lambda x: float(f"{float(x):.9g}"))
    Path(sys.argv[1]).write_bytes(gzip.compress(json.dumps(record).encode(), mtime=0))

"""The results Dataset, read the way that figures and prose need it."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from dyncomplex.errors import DataError, check_choice
from dyncomplex.inference.conclusions import NOT_SIGNIFICANT, REQUIRED_CONTROLS
from dyncomplex.inference.controls import Control
from dyncomplex.results.findings import QUESTION_LABELS
from dyncomplex.results.measure_facts import (
    MeasureFacts,
    facts_by_column,
    has_flag,
    invalid_shares,
    unsteady_directions,
)
from dyncomplex.results.netcdf import RUN_AGAIN, known_faults
from dyncomplex.results.selection import up_to_date
from dyncomplex.results.values import stored_controls
from dyncomplex.stages.controls import find_controls
from dyncomplex.stages.screen.eeg_features import LEAST_RATE
from dyncomplex.stats.missing import known_mean
from dyncomplex.utils.arrays import Array

PROXY_MARK = "†"

Names = str | Sequence[str] | None


class NothingToDrawError(DataError):
    """The run did not compute what a figure shows; the report prints the message in its place."""


@dataclass(frozen=True)
class Contrast:
    index: int
    a: str
    b: str
    test: str
    question: int  # Its place among the findings.


def _in_shown_order(results: xr.Dataset) -> xr.Dataset:
    """Show states as `states.include` lists them, or else by dose, or else as they are stored."""
    doses = results.trend_level.values if "trend_level" in results else []
    ranks = next((own for own in doses if np.isfinite(own).any()), np.zeros(results.sizes["state"]))
    if named := json.loads(results.attrs["recipe"])["states"].get("include"):
        ranks = np.array([named.index(s) if s in named else np.nan for s in results.state.values])
    order = np.argsort(ranks, kind="stable")
    return results if (np.diff(order) > 0).all() else results.isel(state=order)


class Run:
    """Plain Python names and settings, whether the results come from memory or from a file."""

    def __init__(self, results: xr.Dataset) -> None:
        self.results = results = _in_shown_order(up_to_date(results))
        self.recipe: dict[str, Any] = json.loads(results.attrs["recipe"])
        self.choices: dict[str, Any] = json.loads(results.attrs["choices"])
        self.alpha: float = self.recipe["significance"]["alpha"]
        self.subjects, self.states = self.texts("subject"), self.texts("state")
        self.measures, self.channels = self.texts("measure"), self.texts("channel")

    def __contains__(self, name: str) -> bool:
        return name in self.results.variables

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self:
            raise DataError(f"The results have no variable {name!r}. Pass the whole Dataset.")
        return self.results.variables[name].values

    def texts(self, name: str) -> list[str]:
        return [str(each) for each in np.atleast_1d(self[name])]

    def rows(self, *names: str) -> list[tuple[str, ...]]:
        return list(zip(*map(self.texts, names), strict=True))

    def knows(self, name: str) -> bool:
        return name in self and bool(np.isfinite(self[name]).any())

    def need(self, name: str, otherwise: str) -> np.ndarray:
        if not self.knows(name):
            raise NothingToDrawError(otherwise)
        return self[name]

    def pick(self, kind: str, asked: Names, default: Sequence[str]) -> list[int]:
        """The positions along a labelled dimension of the names that were asked for."""
        known = self.texts(kind)
        names = list(default if asked is None else [asked] if isinstance(asked, str) else asked)
        if not names:
            raise DataError(f"Name at least one {kind}, from {', '.join(known)}.")
        for name in names:
            check_choice(kind, name, known)
        return [known.index(name) for name in names]

    @property
    def title(self) -> str:
        """The recipe's, on one line; or empty."""
        return " ".join(self.recipe.get("title", "").split())

    @property
    def concerns(self) -> list[tuple[str, ...]]:
        """Each with its severity, title, text and remedy."""
        title = "An earlier release computed these results wrongly"
        faults = [("serious", title, fault, RUN_AGAIN) for fault in known_faults(self.results)]
        stored = self.rows("concern_severity", "concern_title", "concern_text", "concern_remedy")
        return [*faults, *stored]

    def concern_titles(self, severity: str) -> list[str]:
        return [title for own, title, _, _ in self.concerns if own == severity]

    @property
    def values(self) -> Array:
        """What the tests compared, shaped (subject, state, measure)."""
        return self[self.choices["compared"]]

    @property
    def is_corrected(self) -> bool:
        return self.choices["compared"] == "value_corrected"

    @property
    def bias_words(self) -> str:
        """A measure that is defined at the windows' length is not corrected."""
        biased = [each.resampling != "spread" for each in self.declared]
        if not (self.is_corrected and any(biased)):
            return "not corrected for bias"
        return "corrected for bias" + (" where that applies" if not all(biased) else "")

    @property
    def allows_for_residual_bias(self) -> bool:
        return self.is_corrected and bool(np.nan_to_num(self["bias_left"]).any())

    @property
    def n_compared_windows(self) -> int:
        """Fewer than were measured, if pooling passes over those with artefacts."""
        return int(self["n_windows"].sum())

    @cached_property
    def pooled_measures(self) -> list[str]:
        """Those whose values come from pooled models, and not from means over windows."""
        return [
            name
            for name, pooled in zip(self.measures, self["measure_pooled"], strict=True)
            if pooled
        ]

    @cached_property
    def timed_measures(self) -> list[str]:
        """Those that were measured in single windows."""
        return [name for name in self.measures if self.knows(name)]

    @cached_property
    def filtered(self) -> list[int]:
        """The positions of the measures whose spectrum control filtered some windows' samples."""
        return (
            np.flatnonzero(self["control_filtered"]).tolist() if "control_filtered" in self else []
        )

    @property
    def controls(self) -> list[str]:
        return self.texts("control") if "finding_verdict" in self else []

    @cached_property
    def declared_controls(self) -> dict[str, Control]:
        """The run's, and any others that the conclusion `coupling` needs."""
        required = [c.worded_for(self.choices["kind"]) for c in find_controls(REQUIRED_CONTROLS)]
        return {control.name: control for control in [*required, *stored_controls(self.results)]}

    @property
    def leaves_artefacts_out(self) -> bool:
        """Of the values that are compared."""
        if "artefacts" not in self:
            return False
        return self.recipe["artefacts"]["action"] == "drop" or self.recipe["windows"]["pool"]

    @property
    def could_be_screened(self) -> bool:
        return self.choices["kind"] == "fmri" or max(self.choices["recorded_sfreqs"]) >= LEAST_RATE

    @property
    def sampling(self) -> str:
        """In the terms of its field."""
        rate = self.choices["sfreq"]
        return f"TR {1 / rate:.4g} s" if self.choices["kind"] == "fmri" else f"{rate:g} Hz"

    @property
    def channel_noun(self) -> str:
        """What the run's variables are."""
        settings = self.recipe["channels"]
        if settings.get("groups"):
            return "channel group"
        if settings.get("components"):
            return "component"
        return "region" if self.choices["kind"] == "fmri" else "channel"

    @property
    def window_seconds(self) -> float:
        return self.choices["window_samples"] / self.choices["sfreq"]

    @cached_property
    def contrasts(self) -> list[Contrast]:
        return [
            Contrast(index, a, b, test, self.questions.index(("contrast", "", a, b, "", "")))
            for index, (a, b, test) in enumerate(self.rows("state_a", "state_b", "test"))
        ]

    @cached_property
    def questions(self) -> list[tuple[str, ...]]:
        """The labels of the findings."""
        return self.rows(*(f"finding_{label}" for label in QUESTION_LABELS))

    @cached_property
    def measured(self) -> list[int]:
        """The positions of the states that have windows."""
        return np.flatnonzero(self["n_windows"].sum(axis=0)).tolist()

    @cached_property
    def measured_states(self) -> list[str]:
        return [self.states[at] for at in self.measured]

    @cached_property
    def facts(self) -> dict[str, MeasureFacts]:
        """For each column, those of the measure that it belongs to."""
        return facts_by_column(self.results)

    @cached_property
    def declared(self) -> list[MeasureFacts]:
        """Each measure once."""
        return list({each.name: each for each in self.facts.values()}.values())

    @cached_property
    def base_measures(self) -> list[str]:
        """Without the bands and lags of a measure that has a column of its own."""
        own = self.facts
        return [n for n in self.measures if own[n].name == n or own[n].name not in self.measures]

    def using(self, option: str) -> list[str]:
        return [name for name in self.base_measures if option in self.facts[name].options]

    @property
    def leading_measures(self) -> list[str]:
        """A few of different kinds, for figures that have no room for all."""
        timed = [name for name in self.base_measures if name in self.timed_measures]
        return sorted(timed, key=lambda name: self.facts[name].headline or np.inf)[:4]

    @cached_property
    def invalid_shares(self) -> dict[str, float]:
        return invalid_shares(self.results)

    @cached_property
    def is_valid(self) -> np.ndarray:
        return np.array([not self.invalid_shares[name] for name in self.measures])

    @property
    def proxies_outside(self) -> float:
        return max(self.invalid_shares.values())

    @cached_property
    def labels(self) -> list[str]:
        """Each measure in words, marked if it is a proxy outside its range."""
        return [
            label + PROXY_MARK * bool(self.invalid_shares[name])
            for name, label in self.rows("measure", "measure_label")
        ]

    def with_unit(self, measure: int) -> str:
        return self.labels[measure] + (f" ({self.units[measure]})" if self.units[measure] else "")

    @cached_property
    def units(self) -> list[str]:
        return self.texts("measure_unit")

    @cached_property
    def window_states(self) -> np.ndarray:
        """Each window's position in `states`, or -1."""
        return self.results.indexes["state"].get_indexer(self["window_state"])

    @cached_property
    def window_subjects(self) -> np.ndarray:
        return self.results.indexes["subject"].get_indexer(self["window_subject"])

    def significant(self, contrast: Contrast) -> list[int]:
        """The positions of the measures that differ."""
        return np.flatnonzero(self.differs(contrast.question)).tolist()

    def differs(self, question: int) -> np.ndarray:
        return self.is_significant[question]

    @cached_property
    def is_significant(self) -> np.ndarray:
        """By question and measure."""
        return ~np.isin(self["finding_conclusion"], NOT_SIGNIFICANT)

    @cached_property
    def is_unsteady(self) -> np.ndarray:
        return unsteady_directions(self.results)

    def flagged(self, flag: str, among: str = "flags") -> np.ndarray:
        return has_flag(self[among], flag)

    def count_by_state(self, windows: np.ndarray) -> np.ndarray:
        chosen = self.window_states[windows & (self.window_states >= 0)]
        return np.bincount(chosen, minlength=len(self.states))

    def difference(self, values: Array, contrast: Contrast) -> Array:
        """The mean within subjects where the contrast has pairs, else between the groups."""
        by_state = dict(zip(self.states, values.swapaxes(0, 1), strict=True))
        a, b = (by_state.get(state, values[:, 0] * np.nan) for state in (contrast.a, contrast.b))
        if self["n_pairs"][contrast.index]:
            return known_mean(a - b)
        return known_mean(a) - known_mean(b)

"""The tables of a recipe that say how recordings are analysed."""

import re
from typing import Annotated, Any, Literal, Self, cast, get_args

from pydantic import (
    Field,
    PlainSerializer,
    PlainValidator,
    StrictBool,
    field_validator,
    model_validator,
)

from dyncomplex.measures.causality.bands import STANDARD_BANDS
from dyncomplex.measures.definition import Measure
from dyncomplex.measures.registry import BUILT_IN, DEFAULT_MEASURES, find_measure, find_measures
from dyncomplex.recipe.base import ChannelName, Name, Names, Section
from dyncomplex.recipe.inputs import ColumnName, KeyRole, Numbers

Positive = Annotated[float, Field(gt=0, le=1e9, strict=True)]
Frequency = Annotated[float, Field(ge=0, strict=True)]
Share = Annotated[float, Field(gt=0, le=1, strict=True)]
Lag = Annotated[int, Field(ge=1, le=10_000, strict=True)]
Order = Annotated[int, Field(ge=1, le=200, strict=True)]
Draws = Annotated[int, Field(ge=2, le=100_000, strict=True)]
Off = Literal[False]
Auto = Literal["auto"]
ArtefactKind = Literal["movement", "pop", "muscle", "clipping", "blink", "spike"]
Named = Annotated[Measure, PlainValidator(find_measure), PlainSerializer(lambda each: each.name)]


class Preprocess(Section):
    """Cleaning, the same for every recording. `false` turns a step off."""

    highpass: Auto | Off | Positive = "auto"
    """Hz, or "auto": 0.5 Hz for continuous EEG, and none for fMRI or short epochs; more where the states' files were filtered differently."""  # noqa: E501
    lowpass: Off | Positive = False
    """Hz. It invents Granger links, so prefer `resample`."""
    notch: Off | Positive | tuple[Positive, ...] = False
    """The mains frequency in Hz, or a list of frequencies to remove."""
    resample: Auto | Off | Positive = "auto"
    """Hz, or "auto": lower the rate only to cut off a band that is empty or that one state's files lack, or from above 372.5 Hz."""  # noqa: E501
    detrend: Literal["linear", "constant", False] = "linear"
    """Remove a "linear" trend or only a "constant" within each window."""
    difference: Auto | Off | Annotated[int, Field(ge=0, le=5, strict=True)] = 0
    """How many times to difference, from 0 to 5, or "auto": while most windows wander."""
    remove_evoked: StrictBool = False
    """true subtracts each state's mean over epochs, in each recording. It needs epochs of equal length."""  # noqa: E501
    deconvolve: StrictBool = False
    """true estimates each region's haemodynamic response in each run of fMRI, and divides it out."""  # noqa: E501


class Windows(Section):
    """How recordings are cut."""

    length: Literal["auto", "whole", "all"] | Positive = "auto"
    """Seconds; "whole" for one window a recording and state, all cut to one length; "all" for as many windows of that length as cover each; or "auto": 10 s, but "whole" for fMRI and short epochs."""  # noqa: E501
    min_samples: Annotated[int, Field(ge=0, strict=True)] = 0
    """For "whole" and "all": exclude those with fewer usable samples than this, so that the rest stay longer."""  # noqa: E501
    pool: StrictBool = False
    """true makes a subject's value in a state that of one model over all its windows; false, the mean of theirs."""  # noqa: E501
    time_course: StrictBool = True
    """With `pool`: false skips the measures and checks of single windows."""

    @model_validator(mode="after")
    def _something_is_measured(self) -> Self:
        if not (self.pool or self.time_course):
            raise ValueError("time_course = false needs pool = true, or nothing would be measured.")
        return self


class ArtefactSettings(Section):
    """What becomes of windows with artefacts, and of noisy or bridged channels."""

    action: Literal["flag", "drop", "ignore"] = "flag"
    """To "flag" them and leave the windows out of pooled models only, to "drop" them from everything, or to "ignore" them and not look."""  # noqa: E501
    kinds: tuple[ArtefactKind, ...] = Field(default=get_args(ArtefactKind), min_length=1)
    """A list from "movement", "pop", "muscle", "clipping", "blink" and, for fMRI, "spike"."""
    tolerance: Annotated[float, Field(ge=0.25, le=100, strict=True)] = 1.0
    """A factor on every limit, from 0.25 to 100: 2 flags only what is twice as far from the usual."""  # noqa: E501


class StationaritySettings(Section):
    """What becomes of windows that are flagged as not stationary."""

    drop: StrictBool = False
    """true leaves flagged windows out; false keeps and counts them."""


class VarSettings(Section):
    """The autoregressive model."""

    order: Literal["hqc", "aic", "bic"] | Order = "hqc"
    """A number of lags from 1 to 200, or the criterion that chooses one for the windows and one for pooled models: "hqc", "aic" or "bic"."""  # noqa: E501
    max_order: Auto | Order = "auto"
    """The highest order to try, or "auto": 20 (4 for fMRI), less if the data are short."""
    ridge: Auto | Off | Positive = False
    """For short series: a penalty as a share of the variance, or "auto". Links are then tested by permutation."""  # noqa: E501


class MeasureSettings(Section):
    """What is computed for each window."""

    include: tuple[Named, ...] = Field(
        default=cast(Any, DEFAULT_MEASURES), min_length=1, validate_default=True
    )
    """A list of measures by name, built in or offered by an installed package."""
    method: Literal["auto", "exact", "sampled"] = "auto"
    """Visit every subset and bipartition ("exact"), sample and search them ("sampled"), or be exact while that is cheap ("auto")."""  # noqa: E501
    permutations: Auto | Draws = "auto"
    """How many channel orders a sampled measure draws for each subject, or "auto": 200 for C_N and 32 for the others."""  # noqa: E501
    shrinkage: Auto | Off | Share = False
    """For short series: the share, up to 1, by which correlations shrink toward zero, or "auto"."""
    lag: Lag = 1
    """The lag of Phi, the information decomposition and ordinal patterns, in samples."""
    lags: tuple[Lag, ...] = Field(default=(), max_length=100)
    """A list of lags in samples; each Phi gains a column for each, and one for their sum."""
    normalise: Literal["auto", "entropy", "size", "none"] = "auto"
    """What Phi's partition search divides by: "entropy", "size", "none", or "auto": entropy if it is valid in every window, otherwise size."""  # noqa: E501
    estimator: Literal["copula", "gaussian", "knn"] = "copula"
    """How phi_e and phi_tilde_e estimate entropies: "copula", "gaussian", or "knn" for a few channels."""  # noqa: E501
    partition: tuple[tuple[ChannelName, ...], ...] = ()
    """Lists of channel names, two or more: take Phi across these parts and do not search."""
    bands: dict[str, tuple[Frequency, Positive]] = Field(default={}, max_length=50)
    """A table such as { slow = [0.5, 2] } in Hz, or a list from delta, theta, alpha, sigma, beta and gamma; cd, bcd, wpli and band_power get a column for each."""  # noqa: E501
    group_sizes: tuple[Lag, Lag] = (2, 2)
    """The numbers of source and of target channels for cd_group."""

    @field_validator("include")
    @classmethod
    def _once_each(cls, measures: tuple[Measure, ...]) -> tuple[Measure, ...]:
        return find_measures(measures)

    @field_validator("partition")
    @classmethod
    def _by_name(cls, parts: tuple[tuple[str | int, ...], ...]) -> tuple[tuple[str, ...], ...]:
        return tuple(tuple(e if isinstance(e, str) else f"ch{e}" for e in part) for part in parts)

    @field_validator("bands", mode="before")
    @classmethod
    def _look_up_bands(cls, bands: Any) -> Any:
        if not isinstance(bands, list | tuple):
            return bands
        for name in bands:
            if not isinstance(name, str) or name not in STANDARD_BANDS:
                raise ValueError(
                    f"{name!r} is not one of {', '.join(STANDARD_BANDS)}. "
                    "Give other bands as a table, such as { slow = [0.5, 2] }."
                )
        return {name: STANDARD_BANDS[name] for name in bands}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name, (low, high) in self.bands.items():
            taken = f"cd_{name}" in BUILT_IN or name.endswith(("stderr", "by_size"))
            if taken or not re.fullmatch(r"[A-Za-z0-9_]{1,40}", name):
                raise ValueError(f"rename the band {name!r}: use letters, digits and _ only.")
            if low >= high:
                raise ValueError(f"the band {name!r} must run from a low to a high frequency.")
        if self.bands and not self.uses("bands"):
            banded = " and ".join(
                name for name, each in BUILT_IN.items() if "bands" in each.options
            )
            raise ValueError(f"bands apply to {banded}. Add one of them to include.")
        if (self.lags and not self.uses("lags")) or (self.partition and not self.uses("partition")):
            raise ValueError("lags and partition apply to Phi. Add phi_ar or another to include.")
        return self

    def needs(self, kind: str) -> bool:
        return any(kind in each.needs for each in self.include)

    def uses(self, option: str) -> bool:
        return any(option in each.options for each in self.include)

    @property
    def needs_full_rank(self) -> bool:
        return any(each.needs_full_rank for each in self.include)

    def too_few_channels(self, count: int) -> str:
        """Empty if that many suffice; otherwise the end of a sentence, and a remedy."""
        if not (lacking := [each for each in self.include if each.least_channels > count]):
            return ""
        least = min(each.least_channels for each in lacking)
        possible = (name for name, each in BUILT_IN.items() if each.least_channels <= count)
        return (
            f"{', '.join(each.name for each in lacking)} need{'s' * (len(lacking) == 1)} at least "
            f"{least}. Name more in `channels.include`, or "
            + (
                f"set `measures.include` to some of {', '.join(possible)}."
                if count == 1
                else "take that out of `measures.include`."
            )
        )

    @property
    def joint_lags(self) -> tuple[int, ...]:
        """Every lag at which some measure pairs the past with the present."""
        declared = [
            lag for each in self.include if "joint" in each.needs for lag in each.lags or [1]
        ]
        return (*((self.lag, *self.lags) if self.uses("lag") else ()), *declared)


class Significance(Section):
    """Intervals and tests within each subject and state."""

    bootstrap: Off | Annotated[int, Field(ge=4, le=100_000, strict=True)] = 200
    """Replicates for each subject and state, from 4 to 100000; 0 turns off intervals and bias correction."""  # noqa: E501
    surrogates: Off | Annotated[int, Field(ge=0, le=100_000, strict=True)] = 199
    """Surrogates for each subject and state, up to 100000; 0 turns them off."""
    null: Literal["independent", "mixing", "reversal"] = "independent"
    """The surrogates' null: "independent" channels; time "reversal", which holds for any instantaneous mix of independent sources; or "mixing" of no more sources than channels."""  # noqa: E501
    link_test: Literal["robust", "f", "chi2", "permutation"] = "robust"
    """The test of each Granger link: "robust", "f", "chi2" or "permutation"."""
    link_correction: Literal["fdr", "holm", "bonferroni", "none"] = "fdr"
    """The correction over a window's links: "fdr", "holm", "bonferroni" or "none"."""
    link_permutations: Draws = 999
    """How many draws the permutation test of links makes."""
    alpha: Annotated[float, Field(gt=0, lt=1, strict=True)] = 0.05
    """The significance level, between 0 and 1, for links and comparisons. Intervals are 95%."""


class Compare(Section):
    """Tests between states."""

    contrasts: Auto | tuple[tuple[Name, Name], ...] = "auto"
    """A list of pairs of states, each first minus second, or "auto": every pair of up to three states, otherwise the first state against each other."""  # noqa: E501
    test: Literal["auto", "paired", "unpaired", "mixed"] = "auto"
    """A "paired" or "unpaired" permutation test, a "mixed" test of pairs and lone states together, or "auto": whichever suits who has which state."""  # noqa: E501
    permutations: Draws = 9999
    """How many rearrangements to draw when there are too many to enumerate."""
    by: Name | None = None
    """A column of the design table, or a placeholder of `path`: its groups are compared within each state, and in each contrast."""  # noqa: E501
    covariates: Names = ()
    """Columns of the design table, such as age, or of quality.csv, such as muscle, to adjust contrasts and groups for."""  # noqa: E501
    trends: Names = ()
    """Numeric columns of the design table or of `regressors`: each measure's slope on them within subjects is tested."""  # noqa: E501
    transitions: tuple[tuple[Name, Name], ...] = ()
    """A list of pairs of states: time courses are aligned on each change from the first to the second."""  # noqa: E501
    transition_seconds: Auto | Positive = "auto"
    """How far to follow a transition on each side, or "auto": 12 windows."""
    decode: StrictBool = False
    """true asks what each measure adds to the power spectrum in telling states or groups apart. It needs the `learn` extra."""  # noqa: E501

    @model_validator(mode="after")
    def _each_once(self) -> Self:
        columns = [*filter(None, [self.by]), *self.covariates, *self.trends]
        for name in (name for name in columns if columns.count(name) > 1):
            raise ValueError(f"{name!r} stands twice among by, covariates and trends. Keep one.")
        if len(set(self.transitions)) < len(self.transitions) or any(
            a == b for a, b in self.transitions
        ):
            raise ValueError("each transition must name two different states, and stand once.")
        return self

    @field_validator("contrasts")
    @classmethod
    def _distinct(cls, contrasts: Any) -> Any:
        if contrasts != "auto":
            pairs = {frozenset(pair) for pair in contrasts}
            if len(pairs) < len(contrasts) or any(len(pair) < 2 for pair in pairs):
                raise ValueError("each contrast must name two different states, and stand once.")
        return contrasts


class DesignSettings(Section):
    """What is known of the subjects, for `compare.by`, `covariates` and `trends`."""

    table: Name | None = None
    """A CSV, TSV or xlsx file with a row for each subject, or for each of their sessions or states; in a BIDS root, participants.tsv unless given."""  # noqa: E501
    sheet: Name | None = None
    """The sheet of an xlsx table, if several hold data."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, where a number such as 1,234 leaves it in doubt."""
    encoding: Name | None = None
    """The code page of a text file that is not Unicode, such as "cp1251"."""
    columns: dict[KeyRole, ColumnName] = Field(default_factory=dict)
    """The heading or number (from 1) of the column for any of subject, session and state; false says there is none."""  # noqa: E501
    types: dict[Name, Literal["numbers", "categories"]] = Field(default_factory=dict)
    """Whether a covariate holds "numbers" or "categories", as in {site = "categories"}."""
    missing: Numbers | None = None
    """The numbers that stand for "no value", such as [-99]; [] says that none does."""

    @field_validator("columns")
    @classmethod
    def _has_subjects(cls, columns: dict[str, Any]) -> dict[str, Any]:
        if columns.get("subject") is False:
            raise ValueError("a design table cannot do without a column for `subject`")
        return columns


class ControlSettings(Section):
    """Each question is estimated again, to show how much of it is not coupling."""

    include: tuple[Name, ...] = ("pooled", "artefacts", "spectrum", "mixing", "noise")
    """A list from "pooled", "artefacts" (without flagged windows), "spectrum" (power spectra matched), "mixing" (the excess over volume conduction) and "noise" (sensor noise matched); [] turns them off."""  # noqa: E501

    @field_validator("include")
    @classmethod
    def _once_each(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        usual = [name for name in cls.model_fields["include"].default if name in names]
        return tuple(dict.fromkeys([*usual, *names]))

    @property
    def need_pooling(self) -> bool:
        return any(name != "artefacts" for name in self.include)


class Validate(Section):
    """Checks against simulated truth."""

    enabled: StrictBool = False
    """true ends the run by simulating from the fitted models; with no recordings, it runs the general validation."""  # noqa: E501
    runs: Draws = 40
    """How many simulations to make from each state's model."""
    level: Literal["quick", "full"] = "quick"
    """The size of the general validation: "quick" or "full"."""

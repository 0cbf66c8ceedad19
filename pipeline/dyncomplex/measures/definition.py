"""The declaration of a measure, which recipes, statistics, true values and the report all read.

`Options` hold measures and a `Window` holds options, so this module imports neither of them.
"""

import pickle
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from functools import partial
from numbers import Integral
from typing import Any, Protocol

import numpy as np

from dyncomplex.errors import DataError, MeasureError, did_you_mean
from dyncomplex.measures.cost import Cost
from dyncomplex.utils.arrays import Array

_NEEDS = ("covariance", "joint", "model", "samples", "microvolts")
_RESAMPLINGS = ("smooth", "jumps", "spread")
NULLS = ("independent", "mixing", "reversal")
CONTROLS = ("pooled", "spectrum", "mixing")
_EXEMPTIONS = (*(f"{null}_null" for null in NULLS), *(f"{control}_control" for control in CONTROLS))
_NOT_FROM_MOMENTS = dict.fromkeys(
    ("reversal_null", "pooled_control", "mixing_control"),
    "It needs the samples, so moments cannot give it.",
)
_ZERO_LAG = dict.fromkeys(
    ("mixing_null", "reversal_null", "mixing_control"),
    "It depends only on the zero-lag covariance, which mixing alone can give in full.",
)

# The errors that a window's data can cause, as opposed to a fault in the code.
WINDOW_FAILURES = (DataError, np.linalg.LinAlgError)

Function = Callable[[Any], Any]


class _Options(Protocol):
    """What this module reads of `Options`."""

    @property
    def subsets(self) -> Sequence[Sequence[int]]: ...
    @property
    def skipped(self) -> Sequence[str]: ...
    @property
    def known(self) -> Sequence[str]: ...


class _Window(Protocol):
    """What this module reads of a `Window`."""

    @property
    def options(self) -> _Options: ...
    @property
    def channels(self) -> Sequence[str]: ...
    def call_custom(self, measure: "Measure") -> float: ...


@dataclass(frozen=True)
class Profile:
    """An array that comes with a measure, such as its terms by subset size."""

    name: str
    dims: tuple[str, ...]
    meaning: str
    compute: Callable[[Any], Array]
    unit: str = "nats"
    # A matrix that repeats another of its measure's is neither computed in a run nor stored.
    copy_of: str = ""
    is_transposed: bool = False

    @property
    def is_by_pair(self) -> bool:
        return self.name.endswith("_by_pair")


@dataclass(frozen=True)
class Caveat:
    """A flag on the windows in which a measure is doubtful, or means nothing at all."""

    flag: str
    applies: Callable[[Any], bool]
    invalidates: bool = False


def _as_declared(measure: "Measure", options: _Options) -> Sequence["Measure"]:
    return (measure,)


def _negligible(options: _Options) -> Cost:
    return Cost()


@dataclass(frozen=True, eq=False, repr=False)
class Measure:
    """A number computed from each window, with what the pipeline must know about it.

    Make one with the decorator `measure`, which describes the attributes from ``name`` to
    ``least_channels``. The others serve the built-in measures, and are not public.

    See Also
    --------
    measure, analyze

    Examples
    --------
    >>> import dyncomplex as dc
    >>> total = dc.measure(lambda window: window.cov.sum(), name="total")
    >>> isinstance(total, dc.Measure), total.name, sorted(total.needs)
    (True, 'total', ['covariance'])
    """

    name: str
    function: Function
    _: KW_ONLY
    label: str = ""
    unit: str = ""
    needs: Collection[str] = frozenset({"covariance"})
    resampling: str = "smooth"
    signed: bool = True
    meaning: str = ""
    citation: str = ""
    lags: tuple[int, ...] = ()
    least_channels: int = 2

    is_built_in: bool = False
    phrase: str = ""  # Its name within a sentence; may refer to {options}.
    definition: str = ""  # For the manual's table, with `value_range`.
    value_range: str = "0 up"
    headline: int = 0  # Its rank where a figure has room for only a few measures.
    on_request: bool = False  # Left out of the true values unless asked for.
    needs_full_rank: bool = True  # False if it reads channels only one or two at a time.
    # Why a null or a control, such as "mixing_null" or "spectrum_control", does not apply to it.
    exempt: Mapping[str, str] = field(default_factory=dict)
    options: Collection[str] = ()  # The fields of Options that only some measures read.
    cost: Callable[[Any], Cost] = _negligible
    variants: Callable[["Measure", Any], Sequence["Measure"]] = _as_declared
    weighs_samples: bool = False  # It needs samples, but can weight them as a replicate does.
    limit: Function | None = None  # Its true value for a known process, if it needs samples.
    partition: Function | None = None
    # From a window and angles in radians a sample, to a density whose mean is the measure.
    spectrum: Callable[[Any, Array], Array] | None = None
    profiles: tuple[Profile, ...] = ()
    caveats: tuple[Caveat, ...] = ()
    among: frozenset[str] = frozenset()  # If given, only the subsets of these channels count.

    def __post_init__(self) -> None:
        needs = [self.needs] if isinstance(self.needs, str) else self.needs
        if problem := next(_declaration_problems(self, needs), None):
            raise MeasureError(f"Cannot declare the measure {self.name!r}: {problem}")
        needs = [*needs, "samples"] if "microvolts" in needs else needs
        label = self.label or self.name
        # A user's label may begin with someone's name, so it keeps its capital.
        phrase = self.phrase or (label[0].lower() + label[1:] if self.is_built_in else label)
        vars(self).update(
            needs=frozenset(needs), label=label, phrase=phrase, lags=tuple(map(int, self.lags))
        )

    def __repr__(self) -> str:
        return f"<Measure {self.name}>"

    def __call__(self, window: Any) -> Any:
        """Call the function, as one measure may in building on another."""
        return self.function(window)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle by value, since a user's function may live in a notebook.

        The registry overrides this for its own measures, which are pickled by name.
        """
        import cloudpickle

        try:
            state = cloudpickle.dumps({key.name: getattr(self, key.name) for key in fields(self)})
        except Exception as error:
            raise MeasureError(
                f"The measure {self.name!r} cannot be sent to a worker ({error}). Open files and "
                "locks inside its function, or run with one job."
            ) from None
        return _unpickle, (self.name, state)

    @property
    def is_zero_lag(self) -> bool:
        """Whether shuffling the samples leaves the measure unchanged."""
        return self.needs == {"covariance"}

    @property
    def is_positive(self) -> bool:
        """Whether it is known to have no negative values."""
        return self.is_built_in and self.value_range.startswith("0 ")

    @property
    def is_from_moments(self) -> bool:
        return "samples" not in self.needs

    @property
    def is_mean(self) -> bool:
        """Whether it is a mean over channels or pairs, whose values its first profile holds."""
        return bool(self.profiles) and not self.needs_full_rank

    @property
    def needs_half_samples(self) -> bool:
        """Whether its bootstrap replicates must drop samples, because it cannot weight them."""
        return not (self.is_from_moments or self.weighs_samples)

    def why_no_null(self, null: str) -> str:
        """Say why the measure cannot be tested against one of `NULLS`; empty if it can."""
        return self._why_exempt(f"{null}_null")

    def why_no_control(self, control: str) -> str:
        """Say why one of `CONTROLS` does not apply to the measure; empty if it does."""
        return self._why_exempt(f"{control}_control")

    def _why_exempt(self, check: str) -> str:
        """Return the declared reason, or else one that follows from what the measure needs."""
        if reason := self.exempt.get(check):
            return reason
        if "microvolts" in self.needs and check == "spectrum_control":
            return (
                "It depends on the amplitude, and that control matches only the spectra's shapes."
            )
        if self.is_zero_lag:
            return _ZERO_LAG.get(check, "")
        return "" if self.is_from_moments else _NOT_FROM_MOMENTS.get(check, "")

    def columns(self, options: _Options) -> Sequence["Measure"]:
        """List the output columns that the measure has under these options, with bands and lags."""
        columns = self.variants(self, options)
        return [column._without_maps() for column in columns] if options.subsets else columns

    def _without_maps(self) -> "Measure":
        """Drop the profiles by channel, since random subsets differ in their channels."""
        kept = tuple(profile for profile in self.profiles if "channel" not in profile.dims)
        return self if kept == self.profiles else replace(self, profiles=kept)

    def derive(self, suffix: str, words: str, function: Function, **changes: Any) -> "Measure":
        """Declare a further column of this measure, such as its value in one band."""
        plain: dict[str, Any] = {"partition": None, "spectrum": None, "profiles": (), "caveats": ()}
        name, label = f"{self.name}_{suffix}", f"{self.label}, {words}"
        return replace(self, name=name, label=label, function=function, **(plain | changes))

    def estimate(self, window: _Window) -> tuple[float, float]:
        """Compute the value in a window, and its standard error from sampling subsets."""
        if self.name in window.options.skipped:
            return np.nan, np.nan
        if not self.is_built_in:
            return window.call_custom(self), 0.0
        result = self.function(window)
        return (result.value, result.stderr) if hasattr(result, "stderr") else (result, 0.0)

    def mean_over(self, parts: Sequence[_Window]) -> tuple[float, float]:
        """Average the value and its standard error over a window's subsets of channels."""
        if self.among and not (parts := [x for x in parts if self.among.issuperset(x.channels)]):
            return np.nan, np.nan
        values, errors = zip(*map(self.estimate, parts), strict=True)
        return sum(values) / len(parts), sum(errors) / len(parts)

    def value_or_nan(self, parts: Sequence[_Window]) -> float:
        """The value in a replicate; NaN if the data make it fail."""
        if self.name in parts[0].options.known:
            return np.nan
        try:
            return self.mean_over(parts)[0]
        except WINDOW_FAILURES:
            return np.nan


def _unpickle(name: str, state: bytes) -> Measure:
    """Rebuild a measure. An error here would kill the worker, so it is raised on first use."""
    try:
        return Measure(**pickle.loads(state))
    except Exception as error:
        message = (
            f"A worker cannot rebuild the measure {name!r} ({error}). Move it and its helpers "
            "into a module that workers can import, or run with one job."
        )

    def refuse(window: Any) -> float:
        raise MeasureError(message)

    return Measure(name, refuse)


def built_in(name: str, label: str, **declared: Any) -> Callable[[Function], Measure]:
    """Declare a built-in measure. The registry finds it in the module that declares it."""
    usual: dict[str, Any] = {"unit": "nats", "signed": False, "is_built_in": True}
    return partial(Measure, name, label=label, **(usual | declared))


def measure(
    function: Function | None = None,
    /,
    *,
    name: str | None = None,
    label: str = "",
    unit: str = "",
    needs: Collection[str] = ("covariance",),
    resampling: str = "smooth",
    signed: bool = True,
    meaning: str = "",
    citation: str = "",
    lags: Collection[int] = (),
    least_channels: int = 2,
) -> Any:
    """Declare a function of one window as a `Measure`, to pass to `analyze` among ``measures``.

    It becomes a column like any other, with intervals, surrogates, comparisons and a place in the
    report. The function returns one finite number. Its argument always has ``cov``, ``channels``
    (their names, in the order of the arrays) and ``sfreq``; channels are standardised.

    Parameters
    ----------
    function : callable, optional
        From a window to a number. Without it, the result is a decorator.
    name : str, optional
        The column's name; by default the function's.
    label, unit, meaning, citation : str
        For the report.
    needs : set of {"covariance", "joint", "model", "samples", "microvolts"}
        What else the function reads: ``window.joint(lag)``, as from `lagged_covariance`;
        ``window.model``, a `VAR`; or ``window.samples``, shaped (channels, times). Samples can
        have joins, as between epochs; ``window.segments`` lists the unbroken parts.
        ``window.microvolts`` holds the same cleaned samples before they were standardised.
    resampling : {"smooth", "jumps", "spread"}
        "jumps" suits a value that rests on a discrete choice, such as a maximum. "spread" gives
        intervals but no correction for bias, for a value that depends on length by definition.
    signed : bool
        False if dependence between channels can only raise it; its surrogate test is then
        one-sided.
    lags : list of int
        The lags that it passes to ``window.joint``, if any is above 1.
    least_channels : int
        The fewest channels that it works on; 1 lets it run on a depth monitor's recording.

    Returns
    -------
    Measure or callable
        The measure, or a decorator that makes one.

    Raises
    ------
    MeasureError
        If the declaration is wrong. `analyze` raises it if the function fails.

    See Also
    --------
    analyze
    dyncomplex.simulate.true_values : Its value for a known process.

    Examples
    --------
    >>> import numpy as np
    >>> import dyncomplex as dc
    >>> @dc.measure(label="Largest share of variance", needs={"covariance"})
    ... def leading_share(window):
    ...     return np.linalg.eigvalsh(window.cov)[-1] / np.trace(window.cov)
    >>> dc.simulate.true_values(dc.VAR(np.zeros((4, 4)), np.eye(4)), [leading_share])
    {'leading_share': 0.25}
    """
    declared: dict[str, Any] = {
        "label": label, "unit": unit, "needs": needs, "resampling": resampling, "signed": signed,
        "meaning": meaning, "citation": citation, "lags": lags, "least_channels": least_channels,
    }  # fmt: skip

    def declare(function: Function) -> Measure:
        return Measure(name or getattr(function, "__name__", ""), function, **declared)

    return declare if function is None else declare(function)


def _declaration_problems(measure: Measure, needs: Any) -> Iterator[str]:
    if not callable(measure.function):
        yield f"it must be a function of a window; got {measure.function!r}."
    if not (isinstance(measure.name, str) and re.fullmatch(r"[A-Za-z]\w*", measure.name, re.A)):
        yield "a name begins with a letter, and has only letters, digits and _. Give name=."
    for key in ("label", "unit", "meaning", "citation"):
        if not isinstance(getattr(measure, key), str):
            yield f"{key} must be text; got {getattr(measure, key)!r}."
    if not isinstance(needs, Collection) or not needs:
        yield f"needs must name some of {', '.join(map(repr, _NEEDS))}; got {needs!r}."
    for key, values, choices in (
        ("needs", needs, _NEEDS),
        ("resampling", [measure.resampling], _RESAMPLINGS),
        ("exempt", measure.exempt, _EXEMPTIONS),
    ):
        for value in (value for value in values if value not in choices):
            hint = did_you_mean(str(value), choices)
            yield f"{key} takes {', '.join(map(repr, choices))}, not {value!r}.{hint}"
    lags = measure.lags
    if not isinstance(lags, Collection) or not all(
        isinstance(lag, Integral) and lag > 0 for lag in lags
    ):
        yield f"lags must list whole numbers of samples, such as (1, 5); got {lags!r}."
    if not (isinstance(least := measure.least_channels, Integral) and least > 0):
        yield f"least_channels must be a whole number from 1 up; got {least!r}."

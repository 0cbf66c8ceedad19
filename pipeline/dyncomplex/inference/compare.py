"""Comparing states in a user's own tidy table, as a run compares them."""

import operator
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dyncomplex.errors import DataError, did_you_mean
from dyncomplex.inference.design import Design, default_contrasts, in_usual_order, key_of
from dyncomplex.inference.findings import Finding, infer
from dyncomplex.inference.questions.contrast import Contrast
from dyncomplex.inference.questions.question import Settings
from dyncomplex.inference.values import Layer, Row, Values
from dyncomplex.recipe.loading import parse_recipe
from dyncomplex.stats.missing import known_mean

_KEYS = ["subject", "state", "measure"]
_LEVELS = ["session", "bout"]


def compare(
    table: Any,
    contrasts: Iterable[Sequence[str]] | str = "auto",
    *,
    value: str = "value",
    covariates: Sequence[str] = (),
    test: str = "auto",
    permutations: int = 9999,
    seed: int = 0,
) -> pd.DataFrame:
    r"""Compare states between subjects, as a run does, from a tidy table of any measures.

    Parameters
    ----------
    table : DataFrame, or what makes one
        A row for each ``subject``, ``state`` and ``measure``, with its value; an empty value is
        missing. More columns are read if present. ``session``: states are compared within each
        session that holds both. ``bout`` tells apart several rows of a state, which are averaged
        or, for a lone subject, tested. ``bias_left``, as in a run's results: a difference must also
        hold with that taken off.
    contrasts : list of pairs of states, or "auto"
        Each is first minus second.
    value : str
        The column to compare. Runs compare ``value_corrected`` where the bootstrap gives it.
    covariates : list of str
        Columns to adjust the contrasts for.
    test : {"auto", "paired", "unpaired", "mixed"}
        "auto" takes whichever suits who has which state.
    permutations, seed : int
        How many rearrangements to draw when there are too many to enumerate, and their seed.

    Returns
    -------
    comparisons : DataFrame
        A row for each contrast and measure, with the columns of comparisons.csv. Differences and
        their 95% intervals are in the units of the values. Measures that different subjects lack
        in a contrast's two states are tested apart, and corrected together by Bonferroni.

    See Also
    --------
    analyze

    Notes
    -----
    The subject is the unit. The differences d of s pairs are tested against flips of their signs,
    and two groups against exchanges of subjects:

    .. math::

        t_\mathrm{paired} = \frac{\bar d}{\sqrt{\mathrm{var}(d) / s}}, \qquad
        t_\mathrm{unpaired}
            = \frac{\bar a - \bar b}{\sqrt{\mathrm{var}(a) / s_a + \mathrm{var}(b) / s_b}}

    ``p_adjusted`` is corrected over measures by the step-down maximum of t [1]_, or by Holm's
    method [2]_ for mixed tests and covariates, and then multiplied by the number of contrasts.
    The manual's page on statistics gives those tests, and the further check on unequal groups.

    References
    ----------
    .. [1] Westfall PH, Young SS (1993). Resampling-Based Multiple Testing. Wiley.
    .. [2] Holm S (1979). A simple sequentially rejective multiple test procedure. Scandinavian
       Journal of Statistics 6, 65-70.

    Examples
    --------
    >>> import dyncomplex as dc
    >>> import pandas as pd
    >>> rows = [(who, "W", "lz", 0.6 + who / 50) for who in range(6)]
    >>> rows += [(who, "N3", "lz", 0.4) for who in range(6)]
    >>> table = pd.DataFrame(rows, columns=["subject", "state", "measure", "value"])
    >>> dc.compare(table, [("W", "N3")])[["difference", "p", "test"]]
       difference        p    test
    0        0.25  0.03125  paired
    """
    if isinstance(contrasts, Iterable) and not isinstance(contrasts, str):
        contrasts = [_names(pair) for pair in contrasts]
    counts = [operator.index(x) if isinstance(x, np.integer) else x for x in (permutations, seed)]
    settings = {"contrasts": contrasts, "test": test, "permutations": counts[0]}
    recipe = parse_recipe({"compare": settings, "seed": counts[1]}, "compare()")
    covariates = [covariates] if isinstance(covariates, str) else list(covariates)
    rows = _checked_rows(table, value, covariates)
    asked, states = recipe.compare.contrasts, _states(rows)
    pairs = default_contrasts(states) if asked == "auto" else asked
    for state in (state for pair in pairs for state in pair if state not in states):
        raise DataError(
            f"contrasts names the state {state!r}, but the table has values for "
            f"{', '.join(states[:12])}.{did_you_mean(state, states)}"
        )
    if not pairs:
        raise DataError("There is nothing to compare. Give a table and contrasts with two states.")
    how = Settings(
        test=recipe.compare.test, permutations=recipe.compare.permutations, seed=recipe.seed
    )
    answers = [list(_test_families(rows, pair, value, covariates, how)) for pair in pairs]
    n_tested = sum(any(f.estimate.test != "descriptive" for _, f in answer) for answer in answers)
    measures, tables = rows.measure.cat.remove_unused_categories().cat.categories, []
    for answer in answers:
        n_tests = n_tested * sum(bool(finding.estimate.members) for _, finding in answer)
        tables.append(
            pd.concat(_as_table(*family, n_tests or 1) for family in answer).loc[measures]
        )
    return pd.concat(tables).rename_axis("measure").reset_index()


def _names(pair: Any) -> Any:
    is_pair = isinstance(pair, Iterable) and not isinstance(pair, str)
    return [_as_name(state) for state in pair] if is_pair else pair


def _states(rows: pd.DataFrame) -> list[str]:
    """In the order of an ordered categorical, else in the usual one."""
    states = rows.state.cat.remove_unused_categories().cat
    return list(states.categories) if states.ordered else in_usual_order(states.categories)


def _test_families(
    rows: pd.DataFrame, pair: tuple[str, str], value: str, covariates: Sequence[str], how: Settings
) -> Iterator[tuple[Sequence[str], Finding]]:
    """Test together the measures that the same subjects have in the contrast's two states."""
    families = defaultdict(list)
    for measure, of_measure in rows.groupby("measure", observed=True):
        cells = zip(of_measure.subject, of_measure.state, strict=True)
        families[frozenset(cell for cell in cells if cell[1] in pair)].append(measure)
    for measures in families.values():
        values, design = _as_values(rows[rows.measure.isin(measures)], value, covariates)
        yield values.columns, infer(values, design, [Contrast(pair)], (), how)[0]


def _as_table(measures: Sequence[str], finding: Finding, n_tests: int) -> pd.DataFrame:
    estimate = finding.estimate.among(n_tests)
    result, n_subjects = estimate.result, len(estimate.subjects)
    columns = {
        "state_a": finding.question.states[0],
        "state_b": finding.question.states[1],
        "n_subjects": n_subjects,
        "difference": result.difference,
        "ci_low": result.low,
        "ci_high": result.high,
        "effect_size": result.effect_size,
        "p": result.p,
        "p_adjusted": result.p_family,
        "test": estimate.test,
        "n_pairs": len(estimate.members) - n_subjects,
        "bias_margin": result.margin,
        "auc": finding.details["auc"],
        "auc_between": finding.details["auc_between"],
    }
    return pd.DataFrame(columns, list(measures))


def _as_name(key: Any) -> str:
    """An empty cell turns a column of whole numbers into floats."""
    return str(int(key) if isinstance(key, float) and key.is_integer() else key)


def _checked_rows(given: Any, value: str, covariates: Sequence[str]) -> pd.DataFrame:
    """Rows with a value, with their keys as text; states and measures are categorical."""
    table = _as_frame(given)
    for name in (name for name in [*_KEYS, value, *covariates] if name not in table):
        raise DataError(
            f"The table has no column {name!r}.{did_you_mean(name, map(str, table))} It needs a "
            f"row for each subject, state and measure; `melt` makes that of a wide table."
        )
    measures = dict.fromkeys(map(_as_name, table.measure.dropna()))
    numbers = {name: _numbers(table[name]) for name in (value, "bias_left") if name in table}
    table = table.assign(**numbers).dropna(subset=value)
    if table.empty:
        raise DataError(f"The column {value!r} has no values. Name another with value=.")
    table = table.assign(
        **{name: "" for name in _LEVELS if name not in table or table[name].isna().all()}
    )
    if "bias_left" not in table or table.bias_left.isna().all():
        table = table.assign(bias_left=0.0)
    for name in (name for name in [*_KEYS, *_LEVELS, *covariates] if table[name].isna().any()):
        raise DataError(f"Row {table[name].isna().idxmax()} has a value but no {name}. Fill it in.")
    for name in covariates:
        _refuse(table[name], table[name].isin([np.inf, -np.inf]))
    ordered = isinstance(table.state.dtype, pd.CategoricalDtype) and table.state.cat.ordered
    states = list(map(_as_name, table.state.cat.categories)) if ordered else None
    table = table.assign(
        **{name: [_as_name(x) for x in table[name]] for name in [*_KEYS, *_LEVELS]}
    )
    if (repeated := table.duplicated([*_KEYS, *_LEVELS])).any():
        subject, state, measure = table.loc[repeated.idxmax(), _KEYS]
        raise DataError(
            f"{subject} has several values of {measure} in {state}. The subject is the unit: "
            "average them first, or tell them apart in a column `session` or `bout`."
        )
    return table.assign(
        state=pd.Categorical(table.state, states, ordered),
        measure=pd.Categorical(table.measure, list(measures)),
    )


def _as_frame(given: Any) -> pd.DataFrame:
    try:
        table = pd.DataFrame(given)
    except (TypeError, ValueError) as error:
        raise DataError(f"table must be a DataFrame; got a {type(given).__name__}.") from error
    if table.columns.has_duplicates:
        twice = table.columns[table.columns.duplicated()][0]
        raise DataError(f"The table has two columns called {twice!r}. Rename one.")
    levels = [name for name in table.index.names if name is not None and name not in table]
    return (table.reset_index(levels) if levels else table).reset_index(drop=True)


def _numbers(column: pd.Series) -> pd.Series:
    numbers = pd.to_numeric(column.astype(object).where(column.notna()), errors="coerce").astype(
        float
    )
    _refuse(column, column.notna() & ~np.isfinite(numbers))
    return numbers


def _refuse(column: pd.Series, unfit: pd.Series) -> None:
    if unfit.any():
        raise DataError(
            f"Row {unfit.idxmax()} has {str(column[unfit.idxmax()])!r} as its {column.name}, which "
            "is no finite number. Correct it, or leave the value empty."
        )


def _as_values(rows: pd.DataFrame, value: str, covariates: Sequence[str]) -> tuple[Values, Design]:
    measures = rows.measure.cat.remove_unused_categories().cat
    places, bout_names = measures.codes.to_numpy(), rows.bout.to_numpy()
    numbers = rows[[value, "bias_left"]].to_numpy(float)
    labels, bouts = [], []
    groups = rows.groupby(["subject", "state", "session"], observed=True).indices
    for (subject, state, session), at in groups.items():
        names, bout = np.unique(bout_names[at], return_inverse=True)
        bouts.append(np.full((len(names), len(measures.categories), 2), np.nan))
        bouts[-1][bout, places[at]] = numbers[at]
        labels.append(Row(subject, state, session, stratum=session, weight=len(names)))
    means = np.array([known_mean(own) for own in bouts])
    layer = Layer.of(labels, means[..., 0], means[..., 1], bouts=[own[..., 0] for own in bouts])
    coded = np.empty((len(rows), 0))
    if covariates:
        coded = pd.get_dummies(rows[list(covariates)].infer_objects(), drop_first=True)
    columns = {
        str(index): {
            key_of(row): column[at].mean() for row, at in zip(labels, groups.values(), strict=True)
        }
        for index, column in enumerate(np.asarray(coded, float).T)
    }
    return Values.of(measures.categories, layer), Design(columns, tuple(columns))

"""Comparing states as a function from a table to a table."""

import operator
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dyncomplex.errors import DataError, did_you_mean
from dyncomplex.recipe.loading import parse_recipe
from dyncomplex.stages.compare.contrasts import Comparison, compare_states, default_contrasts
from dyncomplex.stages.compare.separation import separation
from dyncomplex.stages.compare.state_order import in_usual_order
from dyncomplex.stages.compare.tidy_rows import as_name, as_values, checked_rows
from dyncomplex.stages.compare.values import StateValues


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
        are tested apart, and corrected together by Bonferroni.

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
    rows = checked_rows(table, value, covariates)
    asked, states = recipe.compare.contrasts, _states(rows)
    pairs = default_contrasts(states) if asked == "auto" else asked
    for state in (state for pair in pairs for state in pair if state not in states):
        raise DataError(
            f"contrasts names the state {state!r}, but the table has values for "
            f"{', '.join(states[:12])}.{did_you_mean(state, states)}"
        )
    if not pairs:
        raise DataError("There is nothing to compare. Give a table and contrasts with two states.")
    families = [as_values(each, value, covariates) for each in _by_pattern(rows)]
    found = [compare_states(each, pairs, recipe.compare, recipe.seed) for each in families]
    tables = [
        _as_table(values, comparisons[index].among(len(families)))
        .set_index("measure")
        .assign(contrast=index)
        for values, comparisons in zip(families, found, strict=True)
        for index in range(len(pairs))
    ]
    ordered = pd.concat(tables).loc[rows.measure.cat.remove_unused_categories().cat.categories]
    ordered = ordered.rename_axis("measure").sort_values("contrast", kind="stable")
    return ordered.drop(columns="contrast").reset_index()


def _names(pair: Any) -> Any:
    is_pair = isinstance(pair, Iterable) and not isinstance(pair, str)
    return [as_name(state) for state in pair] if is_pair else pair


def _states(rows: pd.DataFrame) -> list[str]:
    """In the order of an ordered categorical, else in the usual one."""
    states = rows.state.cat.remove_unused_categories().cat
    return list(states.categories) if states.ordered else in_usual_order(states.categories)


def _by_pattern(rows: pd.DataFrame) -> list[pd.DataFrame]:
    """Sets of measures that the same subjects have in the same states."""
    patterns = defaultdict(list)
    for measure, own in rows.groupby("measure", observed=True):
        patterns[frozenset(zip(own.subject, own.state, strict=True))].append(measure)
    return [rows[rows.measure.isin(measures)] for measures in patterns.values()]


def _as_table(values: StateValues, comparison: Comparison) -> pd.DataFrame:
    result, pairing = comparison.result, comparison.pairing
    within, between = separation(values, pairing)
    return pd.DataFrame(
        {
            "measure": values.measures,
            "state_a": pairing.states[0],
            "state_b": pairing.states[1],
            "n_subjects": comparison.n_subjects,
            "difference": result.difference,
            "ci_low": result.low,
            "ci_high": result.high,
            "effect_size": result.effect_size,
            "p": result.p,
            "p_adjusted": result.p_family,
            "test": pairing.test,
            "n_pairs": comparison.n_pairs,
            "bias_margin": result.margin,
            "auc": within,
            "auc_between": between,
        }
    )

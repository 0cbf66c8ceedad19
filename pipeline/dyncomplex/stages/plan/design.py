"""Reading a run's groups, covariates and trends, and telling what is confounded with them."""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, field, replace
from itertools import combinations
from pathlib import Path

import numpy as np

from dyncomplex.errors import RecipeError, did_you_mean
from dyncomplex.inference.design import Design
from dyncomplex.inference.quality import INDICES, QualityRow, as_column, log_indices
from dyncomplex.io.design import DesignOptions, DesignTable, Value, read_design
from dyncomplex.io.design_keys import Key
from dyncomplex.io.discovery.patterns import placeholders
from dyncomplex.io.failures import listing
from dyncomplex.io.variables import KEY_HEADINGS
from dyncomplex.recipe.model import Recipe
from dyncomplex.stages.cohort import Cohort, Entry
from dyncomplex.stages.plan.regressors import RunRegressors, possible_names, read_own, read_tables

_MOST_GROUPS = 12
_NEEDS = {
    "mains": "EEG sampled at 104 Hz or more",
    "motion": "fMRI whose `confounds` have a column framewise_displacement",
}
# A property goes with a comparison if its shares of the two sides' recordings differ this much.
_UNEVEN_SHARES = 0.25


@dataclass(frozen=True, eq=False)
class StudyDesign(Design):
    """The design table's values, with the regressors and with what was missing."""

    regressors: RunRegressors = field(default_factory=RunRegressors)
    missing: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # Subjects, by column.
    hashes: Mapping[str, str] = field(default_factory=dict)  # Of the files that were read.
    doubts: tuple[str, ...] = ()  # What the tables may have meant otherwise.


def _keys(entry: Entry) -> list[Key]:
    states = dict.fromkeys(bout.state for bout in entry.header.bouts)
    return [(entry.source.subject, entry.source.session, state) for state in states]


def read_study_design(cohort: Cohort, recipe: Recipe) -> tuple[Cohort, StudyDesign]:
    settings = recipe.compare
    _check_time_course(recipe, any(entry.source.regressors for entry in cohort.entries))
    cohort, regressors = read_tables(cohort, settings.trends)
    wanted = [*filter(None, [settings.by]), *settings.covariates]
    others = [name for name in settings.trends if name not in regressors.names]
    # A trend that no table of regressors has is sought in the design table, then in the recordings.
    tables = _read_tables(cohort, recipe, wanted, others, others) if wanted or others else {}
    tabled = {name for table in tables.values() for name in table.columns}
    if sought := [name for name in others if name not in tabled]:
        cohort, regressors = read_own(cohort, sought, regressors)
        _check_time_course(recipe, bool(regressors))
    trends = [name for name in others if name not in regressors.names]
    if not tabled.issuperset(trends):  # With nothing optional, this names what is missing.
        _read_tables(cohort, recipe, wanted, trends)
    values: dict[str, dict[Key, Value]] = {n: {} for n in (*wanted, *trends) if n in tabled}
    for entry in cohort.entries:
        table = tables.get(entry.source.design)
        for name, own in values.items():
            own |= {key: table.value(name, *key) if table else None for key in _keys(entry)}
    if settings.by in _placeholders(cohort):
        cohort, values[settings.by] = _groups_of_paths(cohort, recipe, values.get(settings.by))
    missing = {name: [key[0] for key in own if own[key] is None] for name, own in values.items()}
    for name in regressors.names:
        missing[name] = [e.source.subject for e in cohort.entries if not regressors.of(e, name)]
    named = {name: tuple(dict.fromkeys(subjects)) for name, subjects in missing.items() if subjects}
    paths = [*tables, *(source.regressors for source in regressors.by_source)]
    hashes = {str(path): hashlib.sha256(path.read_bytes()).hexdigest() for path in paths if path}
    doubts = [doubt for x in tables.values() for doubt in x.doubts]
    doubts += dict.fromkeys(doubt for _, x in regressors.items() for doubt in x.doubts)
    design = StudyDesign(values, settings.covariates, regressors, named, hashes, tuple(doubts))
    _check_columns(design, settings.by, trends)
    return cohort.noting(*(note for table in tables.values() for note in table.notes)), design


def with_indices(
    cohort: Cohort, design: StudyDesign, rows: Sequence[QualityRow]
) -> tuple[Cohort, StudyDesign]:
    """Add the indices of quality that are covariates, unless a table has a column of that name."""
    values, missing = dict(design.values), dict(design.missing)
    for name in (name for name in design.covariates if name not in design.values):
        values[name] = column = as_column(log_indices(rows), INDICES.index(name))
        if all(value is None for value in column.values()):
            raise RecipeError(
                f"`compare.covariates` names {name!r}, which cannot be measured in these "
                f"recordings: it needs {_NEEDS.get(name, 'clean EEG that holds its band')}. Remove "
                "it, or give the design table a column of that name."
            )
        if lacking := tuple(dict.fromkeys(key[0] for key in column if column[key] is None)):
            missing[name] = lacking
        cohort = cohort.noting(f"The covariate {name} is the logarithm of that index of quality.")
    return cohort, replace(design, values=values, missing=missing)


def _placeholders(cohort: Cohort) -> set[str]:
    return {name for entry in cohort.entries for name, _ in entry.source.placeholders}


def _groups_of_paths(
    cohort: Cohort, recipe: Recipe, in_table: dict[Key, Value] | None
) -> tuple[Cohort, dict[Key, Value]]:
    """A table's column of the same name gives the groups their names, if the two agree."""
    by = str(recipe.compare.by)
    labelled = [
        (key, dict(entry.source.placeholders).get(by))
        for entry in cohort.entries
        for key in _keys(entry)
    ]
    if in_table is not None:
        _check_agreement(by, [(key[0], text, in_table[key]) for key, text in labelled])
        note = f"The groups are those of the design table's column {by!r}, not of {{{by}}}."
        return cohort.noting(note), in_table
    sessions = (placeholders(table.session or "") for table in recipe.recordings)
    is_crossover = by == "session" or any(by in names for names in sessions)
    groups: dict[tuple[str, ...], str] = {}
    for key, text in labelled:
        if text and (first := groups.setdefault(key if is_crossover else key[:1], text)) != text:
            raise RecipeError(
                f"The subject {key[0]} is in two groups of {{{by}}}, {first} and {text}. If those "
                f'are two people, set subject = "{{{by}}}_{{subject}}" under [[recordings]]. If '
                f'one person was recorded in both, set session = "{{{by}}}".'
            )
    return cohort, dict(labelled)


def _check_agreement(by: str, rows: list[tuple[str, str | None, Value]]) -> None:
    """Each row has a subject, the text in their path, and their value in the table."""
    seen: dict[str, tuple[str, Value]] = {}
    for subject, text, value in rows:
        if text and value is not None and seen.setdefault(text, (subject, value))[1] != value:
            raise RecipeError(
                f"`compare.by` names both a placeholder of `path` and a column of the design "
                f"table, and they disagree: {seen[text][0]} and {subject} share the {{{by}}} "
                f"{text}, but the table has {seen[text][1]} and {value}. Correct one of them, or "
                "give the placeholder another name."
            )


def _check_time_course(recipe: Recipe, has_regressors: bool) -> None:
    needed = recipe.compare.transitions or (recipe.compare.trends and has_regressors)
    if needed and not recipe.windows.time_course:
        raise RecipeError(
            "Transitions, and trends on regressors, follow single windows. "
            "Set `windows.time_course = true`."
        )


def _read_tables(
    cohort: Cohort,
    recipe: Recipe,
    wanted: list[str],
    trends: list[str],
    optional: Sequence[str] = (),
) -> dict[Path | None, DesignTable]:
    paths = sorted({entry.source.design for entry in cohort.entries if entry.source.design})
    by, in_paths = recipe.compare.by, _placeholders(cohort)
    # A placeholder can give only groups, and an index of quality only a covariate.
    elsewhere = (in_paths - {*recipe.compare.covariates, *trends}) | ({*INDICES} - {by, *trends})
    elsewhere |= {*optional} - {*wanted}
    if not paths:
        if not (name := next((n for n in (*wanted, *trends) if n not in elsewhere), "")):
            return {}
        others = possible_names(cohort.entries[0].source)
        if name == by:
            otherwise = f"put {{{name}}} in `path`"
        elif name in wanted:
            otherwise = f"name an index of quality: {listing(INDICES)}"
        else:
            otherwise = "`regressors` under [[recordings]]"
        raise RecipeError(
            f"[compare] names the column {name!r}, but no table has it."
            f"{did_you_mean(name, [*others, *elsewhere])} Give `design.table`, or {otherwise}."
        )
    keys = [key for entry in cohort.entries for key in _keys(entry)]
    names = {role: {key[at] for key in keys} for at, role in enumerate(KEY_HEADINGS)}
    for name in (name for name in recipe.design.types if name not in (*wanted, *trends)):
        raise RecipeError(
            f"`design.types` names {name!r}, which [compare] does not use."
            f"{did_you_mean(name, wanted)} Spell it as it stands there, or remove it."
        )
    options = DesignOptions(**recipe.design.model_dump(exclude={"table"}), by=by, trends=trends)
    return {
        path: read_design(path, [*wanted, *trends], names, options, elsewhere) for path in paths
    }


def _check_columns(design: Design, by: str | None, trends: list[str]) -> None:
    for name, own in design.values.items():
        if all(value is None for value in own.values()):
            raise RecipeError(
                f"The design table has no value of {name!r} for any subject. Fill it in."
            )
    if by and not 2 <= len(levels := design.levels(by)) <= _MOST_GROUPS:
        raise RecipeError(
            f"`compare.by` needs 2 to {_MOST_GROUPS} groups, but {by!r} has {len(levels)}: "
            f"{', '.join(levels[:4])}. Name another column; numbers may suit `covariates`."
        )
    for name in trends:
        within: dict[str, set[Value]] = defaultdict(set)
        for (subject, _, _), value in design.values[name].items():
            within[subject] |= {value} - {None}
        if not design.is_numeric(name) or max(map(len, within.values())) < 2:
            raise RecipeError(
                f"A trend needs numbers that change within a subject, and {name!r} has none. Give "
                "the design table a row for each state or session, or use `by` or `covariates`."
            )


def confounded_with(cohort: Cohort, design: Design, subsets: Iterable[Set[Entry]]) -> str:
    """Name the first comparison that some subset of the recordings goes with, or return ""."""
    for subset in subsets:
        marks: dict[str, dict[str, list[bool]]] = defaultdict(lambda: defaultdict(list))
        for factor, level, entry in _levels(cohort, design):
            marks[factor][level].append(entry in subset)
        for levels in marks.values():
            for a, b in combinations(levels, 2):
                if abs(np.mean(levels[a]) - np.mean(levels[b])) >= _UNEVEN_SHARES:
                    return f"{a} against {b}"
    return ""


def _levels(cohort: Cohort, design: Design) -> Iterator[tuple[str, str, Entry]]:
    """Yield each recording's states, groups, and side of the mean of each trend's variable."""
    columns = [column for column in design.values if column not in design.covariates]
    means = {
        column: np.nanmean([design.number(column, key) for key in design.values[column]])
        for column in columns
        if design.is_numeric(column) and len(design.levels(column)) > 3
    }
    for entry in cohort.entries:
        for key in _keys(entry):
            yield "", key[2], entry
            for column in columns:
                if not (level := design.level(column, key)):
                    continue
                if column in means:
                    level = "high" if design.number(column, key) > means[column] else "low"
                yield column, f"{column} {level}", entry

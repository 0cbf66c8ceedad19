"""Measures as they are named within a sentence."""

from collections.abc import Iterable

from dyncomplex.report.results_view import Run
from dyncomplex.report.wording import MOST_NAMED, listed
from dyncomplex.results.measure_facts import MeasureFacts

_MOST_NAMED_BRIEFLY = 2


def in_words(run: Run, measure: int) -> str:
    """Within a sentence, with any band or lag in brackets."""
    facts = run.facts[run.measures[measure]]
    detail = run.labels[measure].removeprefix(facts.label)
    if facts.name == run.measures[measure]:
        return _within_sentence(facts) + detail
    return f"{_within_sentence(facts)} ({detail.removeprefix(', ')})"


def band_of(run: Run, measure: int) -> str:
    """Empty unless this column is one band of its measure."""
    name = run.measures[measure]
    facts = run.facts[name]
    is_band = "bands" in facts.options and name != facts.name
    return name.removeprefix(f"{facts.name}_") if is_band else ""


def name_measures(run: Run, measures: Iterable[int], briefly: bool = False) -> str:
    """Within a sentence, with the bands of one measure named together; the rest are counted."""
    columns: dict[str, list[int]] = {}
    for at in measures:
        name = run.measures[at]
        columns.setdefault(run.facts[name].name if band_of(run, at) else name, []).append(at)
    groups, most = list(columns.values()), _MOST_NAMED_BRIEFLY if briefly else MOST_NAMED
    told = [_with_bands(run, each, briefly) for each in groups]
    if len(groups) > most + 1:
        told[most:] = [f"{sum(map(len, groups[most:]))} more"]
    return listed(told)


def _with_bands(run: Run, columns: list[int], briefly: bool) -> str:
    if not (bands := list(filter(None, (band_of(run, at) for at in columns)))):
        return in_words(run, columns[0])
    name = _within_sentence(run.facts[run.measures[columns[0]]])
    overall = "overall and in " * (len(bands) < len(columns))
    which = len(bands) if briefly and bands[1:] else "the " * bool(overall) + listed(bands)
    return f"{name} ({overall}{which} band{'s' * (len(bands) > 1)})"


def _within_sentence(facts: MeasureFacts) -> str:
    """Its label, which keeps a capital if its phrase begins with that too."""
    first = facts.label[0]
    return facts.label if facts.phrase.startswith(first) else first.lower() + facts.label[1:]

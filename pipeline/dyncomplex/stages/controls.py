"""Each contrast again: pooled, without artefacts, with spectra matched, and beyond mixing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dyncomplex.stages.compare.contrasts import Comparison, compare_pair, count_tested
from dyncomplex.stages.compare.pairing import Pairing
from dyncomplex.stages.compare.values import StateValues
from dyncomplex.stages.compare.verdicts import Control, judge
from dyncomplex.stages.observations import Observer
from dyncomplex.stages.pooled.models import PooledModel, other_normalisers
from dyncomplex.stats.group_test import GroupTest
from dyncomplex.utils.arrays import Array

_ALREADY_POOLED = "The contrast itself is of pooled models."


@dataclass(frozen=True, eq=False)
class Controls:
    """Of one contrast. ``variants`` estimate it in other ways, which should agree in direction."""

    by_name: Mapping[str, Control]
    variants: Mapping[str, Comparison]
    filtered: Sequence[str]  # The columns whose spectra were matched in samples, not in a model.


def control_contrasts(observer: Observer, comparisons: Sequence[Comparison]) -> list[Controls]:
    if not observer.plan.recipe.controls.include:
        return []
    n_tested = count_tested(comparisons)
    return [Repeater(observer, each.pairing, n_tested).control(each) for each in comparisons]


def _corrected(model: PooledModel) -> Array:
    return model.results.corrected


def _untested(repeated: Comparison) -> Comparison:
    """A control that only repeats its contrast has put it to no test."""
    return replace(repeated, result=GroupTest.untested(repeated.result.difference))


@dataclass(frozen=True, eq=False)
class Repeater:
    """Tests other values of the same subjects as their contrast was tested, or not at all."""

    observer: Observer
    pairing: Pairing
    n_contrasts: int

    def compare(self, values: StateValues, intervals: np.ndarray | bool = True) -> Comparison:
        recipe, pairing = self.observer.plan.recipe, self.pairing
        own = pairing.select(values)
        draws = recipe.compare.permutations, recipe.seed
        return compare_pair(own, pairing.states, pairing.test, *draws, intervals).among(
            self.n_contrasts
        )

    def judge(self, again: Comparison, reference: Comparison, reasons: tuple[str, ...]) -> Control:
        """A control that has lost too many subjects to reject anything is no test."""
        result, alpha = again.result, self.observer.plan.recipe.significance.alpha
        if len(again.pairing.members) < len(self.pairing.members) and result.least_p > alpha:
            result = GroupTest.untested(result.difference)
        return judge(result, reference.result, alpha, again.n_subjects_by_measure, reasons)

    def control(self, main: Comparison) -> Controls:
        observer, recipe = self.observer, self.observer.plan.recipe
        whole = self.compare(observer.of_models(_corrected))
        by_name: dict[str, Control] = {
            name: self._without_artefacts(main)
            if name == "artefacts"
            else self._of_pools(name, main, whole)
            for name in recipe.controls.include
        }
        windows = self.compare(observer.of_windows(), False) if recipe.windows.pool else main
        variants = {"windows": windows, "pooled": whole, **self._renormalised()}
        return Controls(by_name, variants, self._filtered)

    @property
    def _filtered(self) -> Sequence[str]:
        return self.observer.matched.names if self.observer.matched else ()

    def _of_pools(self, name: str, main: Comparison, whole: Comparison) -> Control:
        observer, states = self.observer, self.pairing.states
        columns, matched = observer.plan.options.columns, observer.matched
        exempt = np.array([bool(column.why_no_control(name)) for column in columns])
        plain, filtered = (
            matched.rows(states, each) if matched and name == "spectrum" else []
            for each in (False, True)
        )

        is_filtered = np.isin(observer.plan.options.names, self._filtered) & (name == "spectrum")

        def pick(model: PooledModel) -> Array:
            found = model.matched(states) if name == "spectrum" else model.results.excess
            return np.where(exempt | is_filtered, np.nan, found)

        is_repeat = name == "pooled" and observer.compares_corrected_models
        if is_repeat:
            again, reference, values = _untested(whole), main, observer.compared()
        elif name == "pooled":
            again, reference, values = whole, main, observer.compared()
        else:
            again = self.compare(observer.of_models(pick, others=filtered))
            values = observer.of_models(
                lambda model: np.where(is_filtered, np.nan, _corrected(model)), others=plain
            )
            reference = self.compare(values) if plain else whole
        if again.n_subjects < reference.n_subjects:
            reference = replace(self, pairing=again.pairing).compare(values)
        reasons = tuple(self._why_untestable(name, at) for at in range(len(columns)))
        if is_repeat:
            reasons = tuple(np.where(exempt, reasons, _ALREADY_POOLED).tolist())
        return self.judge(again, reference, reasons)

    def _without_artefacts(self, main: Comparison) -> Control:
        observer, members = self.observer, set(self.pairing.members)
        recipe = observer.plan.recipe
        cells = [cell for cell in observer.cells if (cell.subject, cell.state) in members]
        why = "Too few subjects or bouts keep a window without them."
        if recipe.artefacts.action == "ignore":
            why = "Artefacts were not looked for."
            again = replace(main, result=GroupTest.untested(main.result.difference * np.nan))
        elif recipe.leaves_artefacts_out:
            why, again = "The contrast itself leaves artefacts out.", _untested(main)
        elif not any(each.span.artefacts for cell in cells for each in cell.spans):
            why, again = "No artefact was found in the contrast's windows.", _untested(main)
        else:
            again = self.compare(observer.without_artefacts().compared())
        own = np.where(np.isnan(main.result.p), "The contrast itself has no test.", why)
        if again.n_subjects < main.n_subjects:
            main = replace(self, pairing=again.pairing).compare(observer.compared())
        return self.judge(again, main, tuple(own.tolist()))

    def _renormalised(self) -> dict[str, Comparison]:
        def pick(index: int, model: PooledModel) -> Array:
            return model.results.renormalised[index] if model.request.normalisers else np.empty(0)

        pooled = self.observer.pooled
        if not (pooled and any(model.request.normalisers for model in self._models)):
            return {}
        return {
            name: self.compare(self.observer.of_models(partial(pick, index)), False)
            for index, name in enumerate(other_normalisers(pooled.options))
        }

    @property
    def _models(self) -> list[PooledModel]:
        by_bouts, pooled = self.pairing.test == "bouts", self.observer.pooled
        return (
            [m for key in self.pairing.members for m in pooled.of(*key, by_bouts)] if pooled else []
        )

    def _why_untestable(self, control: str, index: int) -> str:
        """The likeliest cause, for use if no test comes of it."""
        column, models = self.observer.plan.options.columns[index], self._models
        pooled = self.observer.pooled
        if why := column.why_no_control(control):
            return why
        if self.pairing.test == "descriptive":
            return "The contrast itself has no test."
        is_filtered = control == "spectrum" and column.name in self._filtered
        if is_filtered or not (column.is_from_moments and pooled):
            return "Too few subjects or bouts gave a value."
        if told := [
            why
            for each in models
            for why in (each.results.faults[index], each.results.reason)
            if why and np.isnan(each.results.value[index])
        ]:
            return str(told[0])
        if control == "mixing" and not all(model.can_reverse for model in models):
            return (
                "Some recordings are too short for blocks that are long beside the signals' memory."
            )
        order = pooled.choice.spectrum_order
        if control == "spectrum" and not all(model.pairs for model in models):
            return "Some recordings are too short for a cross-spectrum of so many channels."
        if control == "spectrum" and max(column.lags or [1]) > order:
            return f"Its lag is beyond the {order} that the model of the cross-spectrum has."
        if any("normaliser" in str(model.results.flags) for model in models):
            return 'The entropy normaliser is not positive here. Set `normalise = "size"`.'
        return "Too few subjects or bouts gave a value; a fit was unstable or singular."

"""Asking each question of the main values and of each control's, and drawing the conclusions."""

import math
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from dyncomplex.inference.conclusions import Evidence, conclude
from dyncomplex.inference.controls import Control, Outcome, judge
from dyncomplex.inference.decoding import Decoding, decode
from dyncomplex.inference.design import Design
from dyncomplex.inference.quality import QualityCheck, QualityRow, check_quality
from dyncomplex.inference.questions.contrast import Contrast
from dyncomplex.inference.questions.question import Estimate, Question, Settings
from dyncomplex.inference.values import (
    BY_NETWORK,
    FREQUENCIES,
    LINKS,
    POOLED,
    POWER,
    SUBSETS,
    WINDOWS,
    Layer,
    Row,
    Values,
)
from dyncomplex.measures.causality.density import density_by_channel, flow_by_channel
from dyncomplex.stats.group_test import GroupTest, depends_on_draw
from dyncomplex.stats.missing import known_mean
from dyncomplex.utils.arrays import Array

# Other estimates of a contrast, which should agree in direction. Two are Phi's normalisers.
VARIANTS = (WINDOWS, POOLED, "entropy", "size")
# A map that follows from that of the links, and its measures.
CHANNELS = "channel"
CHANNEL_MEASURES = {"channel_cd": density_by_channel, "net_flow": flow_by_channel}


@dataclass(frozen=True, eq=False)
class Finding:
    """One question, answered for every column."""

    question: Question
    estimate: Estimate
    controls: Mapping[str, Outcome]
    conclusions: Sequence[tuple[str, str]] = ()  # Each with the rule that gave it.
    details: Mapping[str, Array] = field(default_factory=dict)  # From `Question.describe`.
    variants: Mapping[str, Estimate] = field(default_factory=dict)
    maps: Mapping[str, "Finding"] = field(default_factory=dict)
    quality: QualityCheck | None = None
    by_frequency: Mapping[str, Array] = field(default_factory=dict)  # The estimate, by layer.
    decoding: Decoding | None = None


def infer(
    values: Values,
    design: Design,
    questions: Sequence[Question],
    controls: Sequence[Control],
    settings: Settings,
    quality: Sequence[QualityRow] = (),
    evoked: Collection[str] = (),
) -> list[Finding]:
    """Each test is corrected over its columns, and by Bonferroni over the questions of its kind.

    ``evoked`` names the states whose epochs share a time-locked response.
    """
    estimates = [question.test(values.main, design, settings) for question in questions]
    asked = list(zip(questions, estimates, strict=True))
    n_tests = Counter(question.kind for question, main in asked if main.test != "descriptive")
    if LINKS in values.maps:
        values = replace(values, maps={CHANNELS: sum_by_channel(values.maps[LINKS]), **values.maps})
    families = {question: (n_tests[question.kind] or 1) * settings.n_maps for question in questions}
    mains = {question: main.among(families[question]) for question, main in asked}
    checks = (
        check_quality(quality, values.main, design, mains, n_tests, settings) if quality else {}
    )
    findings = []
    for question in questions:
        own = _with_evoked(settings, question, evoked)
        tester = _Tester(question, design, own, mains[question], families[question])
        findings.append(tester.answer(values, controls, checks.get(question)))
    return findings


def infer_by_network(
    values: Values,
    design: Design,
    questions: Sequence[Question],
    controls: Sequence[Control],
    settings: Settings,
    quality: Sequence[QualityRow] = (),
    evoked: Collection[str] = (),
) -> dict[str, list[Finding]]:
    """The findings of each map by network. Two maps share the level, by Bonferroni."""
    maps = {name: values.maps[name] for name in BY_NETWORK if name in values.maps}
    settings = replace(settings, n_maps=len(maps))
    return {
        name: infer(
            each,
            design,
            questions,
            controls,
            replace(settings, kinds=each.columns),
            quality,
            evoked,
        )
        for name, each in maps.items()
    }


def _with_evoked(settings: Settings, question: Question, evoked: Collection[str]) -> Settings:
    """An evoked response confounds only the questions that take in a state that has one."""
    if not any(question.needs(Row("", state)) for state in evoked):
        return settings
    context = replace(settings.context, confounds=[*settings.context.confounds, "evoked"])
    return replace(settings, context=context)


@dataclass(frozen=True, eq=False)
class _Tester:
    """Repeats one question's main test on other layers, with the same subjects and correction."""

    question: Question
    design: Design
    settings: Settings
    main: Estimate
    n_tests: int

    def answer(
        self, values: Values, controls: Sequence[Control], quality: QualityCheck | None
    ) -> Finding:
        main, lost = self.main, np.asarray(quality.is_lost.any(axis=1)) if quality else None
        applying = [c for c in controls if not c.kinds or self.question.kind in c.kinds]
        outcomes = {control.name: self._control(values, control) for control in applying}
        maps = {name: own for name, own in values.maps.items() if name not in BY_NETWORK}
        spectra, power = maps.pop(FREQUENCIES, None), maps.pop(POWER, None)
        subsets = maps.pop(SUBSETS, None)
        drawn = self._depends_on_draw(values.main, subsets.main) if subsets else None
        finding = Finding(
            self.question,
            main,
            outcomes,
            draw_conclusions(values.columns, main.result, outcomes, self.settings, lost, drawn),
            self.question.describe(values.main, self.design, main),
            quality=quality,
            by_frequency=self._by_frequency(spectra) if spectra else {},
            decoding=self._decode(values, power) if power else None,
        )
        if not isinstance(self.question, Contrast):
            return finding
        layers = {WINDOWS: values.main} | {v: x for v in VARIANTS if (x := values.layer(v))}
        return replace(
            finding,
            variants={name: self._repeat(x, False) for name, x in layers.items() if controls},
            maps={name: self._map(columns, applying) for name, columns in maps.items()},
        )

    def _repeat(
        self, layer: Layer, intervals: np.ndarray | bool, like: Estimate | None = None
    ) -> Estimate:
        """Repeat the main test, or else the test ``like``, which has fewer subjects."""
        settings = replace(self.settings, intervals=intervals)
        return self.question.test(layer, self.design, settings, like or self.main).among(
            self.n_tests
        )

    def _depends_on_draw(self, whole: Layer, subsets: Layer) -> np.ndarray:
        test = self._repeat(whole, True).result  # Repeated, since a cluster test has no interval.
        by_subset = self._repeat(subsets, False).result.difference.reshape(len(test.p), -1)
        level = self.settings.alpha / (len(test.p) * self.n_tests)
        return depends_on_draw(test, by_subset, level)

    def _by_frequency(self, spectra: Values) -> dict[str, Array]:
        layers = {name: spectra.layer(name, self.question.key) for name, _ in spectra.layers}
        return {name: self._repeat(x, False).result.difference for name, x in layers.items() if x}

    def _decode(self, values: Values, power: Values) -> Decoding | None:
        own = decode(self.question, self.main, values, power.main, self.design, self.settings)
        return own and replace(own, gain=own.gain.among(self.n_tests))

    def _map(self, values: Values, controls: Sequence[Control]) -> Finding:
        """A map has many columns, so it gets only the intervals that a verdict needs."""
        outcomes, references = {}, {control.share_of for control in controls}
        for control in controls:
            layer, reference = values.layer(control.name), values.layer(control.share_of)
            if layer and reference and control.name not in references:
                whole = self._repeat(reference, False)
                again = self._repeat(layer, whole.result.p_family <= self.settings.alpha)
                outcomes[control.name] = self._require_own_excess(
                    self._judge(again, whole, ""), layer
                )
        return Finding(self.question, self._repeat(values.main, False), outcomes)

    def _require_own_excess(self, outcome: Outcome, layer: Layer) -> Outcome:
        """A link survives only if it is positive under the control in the stronger state.

        Reversal in time lends a link's strength to its opposite, whose excess then falls below
        zero. A change in that is no evidence for the opposite link.
        """
        own = layer.where(lambda row: (row.subject, row.state) in self.main.members)
        stronger = known_mean(own.subject_means(self.question.states).value).max(axis=0)
        is_borrowed = stronger < np.abs(outcome.estimate.result.difference) / 2
        is_borrowed &= outcome.verdicts == "survives"
        return replace(outcome, verdicts=np.where(is_borrowed, "unresolved", outcome.verdicts))

    def _control(self, values: Values, control: Control) -> Outcome:
        main, layer = self.main, values.layer(control.name, self.question.key)
        missing = replace(main, result=GroupTest.untested(main.result.difference * np.nan))
        if layer is None:
            return self._judge(missing, main, control.why_no_layer)
        subjects = main.subjects
        own = layer.where(lambda row: row.subject in subjects and self.question.needs(row))
        is_missing, has_reason = np.isnan(own.value), own.reasons != ""
        is_repeat = bool(has_reason.all() and not is_missing.all())
        again = self._repeat(layer, False).untested() if is_repeat else self._repeat(layer, True)
        is_untouched = has_reason[~is_missing].all() and not is_missing.all()
        if is_untouched and not is_repeat and again.members < main.members:
            # It has lost everyone whom it would change, so the share among the rest is always 1.
            return self._judge(missing, main, control.why_no_test)

        reference = values.layer(control.share_of, self.question.key) or values.main
        whole = main if reference is values.main else self._repeat(reference, False)
        if len(again.subjects) < len(whole.subjects):  # Take the share among the same subjects.
            whole = self._repeat(reference, False, again)

        asked = "comparison of groups" if any(self.question.groups) else self.question.kind
        no_test, reasons = "The contrast itself has no test.", []
        for column, p in enumerate(main.result.p_family):
            given = own.reasons[has_reason[:, column] & is_missing[:, column], column]
            usual = own.reasons[0, column] if is_repeat else control.why_no_test
            reason = given[0] if given.size else no_test if np.isnan(p) else usual
            reasons.append(reason.replace("he contrast", f"he {asked}"))  # Questions share layers.
        return replace(self._judge(again, whole, reasons), is_repeat=is_repeat)

    def _judge(self, again: Estimate, whole: Estimate, reasons: Sequence[str] | str) -> Outcome:
        """A control that has lost too many subjects to reject anything is no test."""
        alpha = self.settings.alpha
        if len(again.members) < len(self.main.members) and again.result.least_p > alpha:
            again = again.untested()
        share, verdicts = judge(again.result, whole.result, alpha)
        given = np.where(verdicts == "untestable", np.array(reasons, object), "")
        return Outcome(again, whole.result.difference, share, verdicts, given)


def draw_conclusions(
    measures: Sequence[str],
    result: GroupTest,
    outcomes: Mapping[str, Outcome],
    settings: Settings,
    follows_quality: np.ndarray | None = None,
    follows_subsets: np.ndarray | None = None,
) -> list[tuple[str, str]]:
    """For each measure, the conclusion and the rule that gave it."""
    telling = {name: outcome for name, outcome in outcomes.items() if not outcome.is_repeat}
    conclusions, run = [], (settings.alpha, settings.context)
    for at, measure in enumerate(measures):
        verdicts = {name: outcome.verdicts[at] for name, outcome in telling.items()}
        wholes = {name: outcome.whole[at] for name, outcome in telling.items()}
        p, difference = result.p_family[at], result.difference[at]
        follows = (x is not None and bool(x[at]) for x in (follows_quality, follows_subsets))
        evidence = Evidence(measure, p, *run, difference, verdicts, wholes, *follows)
        conclusions.append(conclude(evidence))
    return conclusions


def sum_by_channel(links: Values) -> Values:
    """Each channel's causal density, and then each one's net flow, from the links' main layer."""
    n, layer = math.isqrt(len(links.columns)), links.main

    def summed(rows: Array) -> Array:
        matrices = rows.reshape(len(rows), n, n)
        return np.concatenate([measure(matrices) for measure in CHANNEL_MEASURES.values()], axis=-1)

    bouts = [summed(own) for own in layer.bouts]
    sums = Layer.of(layer.rows, summed(layer.value), summed(layer.bias_left), bouts=bouts)
    return Values.of(range(len(CHANNEL_MEASURES) * n), sums)

"""Do groups differ in a state, or in their change between states?"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dyncomplex.inference.design import Design, key_of
from dyncomplex.inference.pairing import MatchedRows, find_pairing
from dyncomplex.inference.questions.contrast import compare_pair
from dyncomplex.inference.questions.question import Estimate, Question, Settings
from dyncomplex.inference.values import Layer, Row
from dyncomplex.stats.missing import subtract


@dataclass(frozen=True)
class GroupDifference(Question):
    """The first group minus the second, in one state. A subject may be in both, by session."""

    kind = "group"

    def test(
        self, layer: Layer, design: Design, settings: Settings, like: Estimate | None = None
    ) -> Estimate:
        by_group = self._by_group(
            layer.where(self.needs).relabelled(design.with_covariates), design
        )
        return compare_pair(by_group, self.groups, replace(settings, test="auto"), like)

    def matched_rows(
        self, rows: Sequence[Row], design: Design, test: str
    ) -> list[list[MatchedRows]]:
        regrouped = [self._regrouped(design.with_covariates(row), design) for row in rows]
        return [find_pairing(regrouped, self.groups, "auto").matched_rows(regrouped)]

    def _by_group(self, layer: Layer, design: Design) -> Layer:
        """The values that are compared, with each row's group in the place of its state."""
        return layer.relabelled(lambda row: self._regrouped(row, design))

    def _regrouped(self, row: Row, design: Design) -> Row:
        group = design.level(self.variable, key_of(row)) if self.needs(row) else ""
        return row._replace(state=group, stratum="", n_bouts=0)


@dataclass(frozen=True)
class GroupByState(GroupDifference):
    """The first state minus the second within each subject, compared between two groups."""

    kind = "interaction"

    def matched_rows(
        self, rows: Sequence[Row], design: Design, test: str
    ) -> list[list[MatchedRows]]:
        """Each subject's two states, and then the groups: one may show any change more faintly."""
        by_member: dict[tuple[str, str], MatchedRows] = defaultdict(lambda: [[], []])
        for at, row in enumerate(rows):
            if (group := self._regrouped(row, design).state) in self.groups:
                by_member[row.subject, group][sorted(self.states).index(row.state)].append(at)
        pairs = [states for states in by_member.values() if all(states)]
        paired = {at for states in pairs for positions in states for at in positions}
        rows = [row if at in paired else row._replace(state="") for at, row in enumerate(rows)]
        return [pairs, *super().matched_rows(rows, design, test)]

    def _by_group(self, layer: Layer, design: Design) -> Layer:
        rows, changes, bias_left = [], [], []
        for group in self.groups:
            means = members_of(group, self.variable, layer, design).subject_means(self.states)
            for subject, (first, second) in zip(means.subjects, means.covariates, strict=True):
                # A change may follow a covariate's own change, or be diluted by its level.
                covariates = (*subtract(first, second), *(first + second) / 2)
                rows.append(Row(subject, group, covariates=covariates))
            changes.append(subtract(means.value[:, 0], means.value[:, 1]))
            bias_left.append(means.bias_left[:, 0] - means.bias_left[:, 1])
        return Layer.of(rows, np.concatenate(changes), np.concatenate(bias_left))


def members_of(group: str, column: str, layer: Layer, design: Design) -> Layer:
    return layer.where(lambda row: design.level(column, key_of(row)) == group)

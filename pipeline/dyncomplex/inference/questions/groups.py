"""Do groups differ in a state, or in their change between states?"""

from dataclasses import dataclass, replace

import numpy as np

from dyncomplex.inference.design import Design, key_of
from dyncomplex.inference.questions.contrast import compare_pair
from dyncomplex.inference.questions.question import Estimate, Question, Settings
from dyncomplex.inference.values import Layer, Row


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

    def _by_group(self, layer: Layer, design: Design) -> Layer:
        """The values that are compared, with each row's group in the place of its state."""

        def regrouped(row: Row) -> Row:
            return row._replace(
                state=design.level(self.variable, key_of(row)), stratum="", n_bouts=0
            )

        return layer.relabelled(regrouped)


@dataclass(frozen=True)
class GroupByState(GroupDifference):
    """The first state minus the second within each subject, compared between two groups."""

    kind = "interaction"

    def _by_group(self, layer: Layer, design: Design) -> Layer:
        rows, changes, bias_left = [], [], []
        for group in self.groups:
            means = members_of(group, self.variable, layer, design).subject_means(self.states)
            for subject, covariates in zip(means.subjects, means.covariates, strict=True):
                rows.append(Row(subject, group, covariates=tuple(covariates.mean(axis=0))))
            changes.append(means.value[:, 0] - means.value[:, 1])
            bias_left.append(means.bias_left[:, 0] - means.bias_left[:, 1])
        return Layer.of(rows, np.concatenate(changes), np.concatenate(bias_left))


def members_of(group: str, column: str, layer: Layer, design: Design) -> Layer:
    return layer.where(lambda row: design.level(column, key_of(row)) == group)

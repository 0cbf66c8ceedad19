"""The shortcut in validating groups must not hide a conclusion that a whole run would reach."""

import pytest

from dyncomplex.validation.cohorts import GROUPS, Case
from dyncomplex.validation.conclusions import compare_groups, differs_with_noise_matched


@pytest.mark.statistical
def test_the_early_look_at_groups_passes_on_changed_coupling_alone():
    assert compare_groups("doubled coupling", 0)[:, 1].any()
    assert differs_with_noise_matched(Case(GROUPS, "doubled coupling").plan(16, 0))
    assert not differs_with_noise_matched(Case(GROUPS, "gain").plan(16, 0))

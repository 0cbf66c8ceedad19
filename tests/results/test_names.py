import numpy as np
import pytest

import dyncomplex as dc
import released
from dyncomplex.results.dataset import is_reserved


@pytest.mark.parametrize(
    "recipe", ["sampled_and_filtered", "one_night", "fmri_subsets", "grouped_epochs"]
)
def test_no_measure_can_take_a_name_that_the_results_use(recipe, tmp_path):
    data, settings = released.RECIPES[recipe](tmp_path)
    results = dc.analyze(data, **settings)
    names = np.setdiff1d([*results.variables, *results.dims], results.measure.values)
    assert not [name for name in names if not is_reserved(name)]

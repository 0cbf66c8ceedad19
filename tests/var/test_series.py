"""The masked samples of a masked array are cut out, whatever lies under the mask."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dyncomplex as dc
from dyncomplex.errors import DataError
from dyncomplex.var.series import as_series

DATA = np.random.default_rng(0).standard_normal((3, 600))
SEGMENTS = [DATA[:, :100], DATA[:, 150:]]


def masked(fill=-9999.0):
    data = np.ma.array(DATA.copy())
    data[1, 100:150] = fill
    data[1, 100:150] = np.ma.masked
    return data


@pytest.mark.parametrize("fill", [-9999, np.nan])
@pytest.mark.parametrize(
    ("form", "lengths"),
    [
        (np.ma.asarray, [100, 450]),
        (list, [100, 450]),
        (lambda x: [x[:, :400], DATA[:, 400:]], [100, 250, 200]),
        (lambda x: x.reshape(3, 2, 300).swapaxes(0, 1), [100, 150, 300]),
    ],
)
def test_a_mask_ends_a_segment_in_every_form_of_data(form, lengths, fill):
    series = as_series(form(masked(fill)))
    assert_array_equal(series.data, np.hstack(SEGMENTS))
    assert [segment.shape[1] for segment in series.segments] == lengths


@pytest.mark.parametrize(
    "function",
    [
        dc.covariance,
        dc.lempel_ziv,
        dc.permutation_entropy,
        lambda data: dc.fit_var(data, 2).coefs,
        lambda data: dc.granger_test(data, 1).pvalue,
        lambda data: dc.check_stationarity(data).adf,
    ],
)
def test_functions_of_masked_data_are_those_of_the_segments(function):
    assert_allclose(function(masked()), function(SEGMENTS))


def test_a_channel_that_is_wholly_masked_is_named():
    data = masked()
    data[2] = np.ma.masked
    with pytest.raises(DataError, match=r"channel 2\. Remove"):
        dc.covariance(data)

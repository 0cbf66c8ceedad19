import numpy as np
import pytest
from numpy.testing import assert_allclose

import dyncomplex as dc
from dyncomplex.errors import DataError
from dyncomplex.measures.markers.lempel_ziv import count_phrases
from peers import first_array, load_peer

DATA, ANTROPY = load_peer("entropy_antropy")


def count(text):
    return count_phrases(np.array([list(map(int, text))], np.uint8))[0]


def literal_count(text):
    phrases = start = 0
    for end in range(1, len(text) + 1):
        if text[start:end] not in text[: end - 1] or end == len(text):
            phrases, start = phrases + 1, end
    return phrases


def test_it_matches_antropy():
    assert_allclose(dc.lempel_ziv(DATA), ANTROPY["lz76_mean"]["normalised"], atol=1e-8, rtol=0)
    assert_allclose(first_array("lz", DATA), ANTROPY["lz76_mean"]["normalised"], atol=1e-8, rtol=0)
    short = ANTROPY["lz76_short_strings"]
    assert {text: count(text) for text in short} == short


def test_phrases_are_those_of_the_definition():
    rng = np.random.default_rng(0)
    every_short = [f"{number:b}"[1:] for number in range(2, 2**10)]
    runs = [(rng.random(400) < rate).cumsum() % 2 for rate in np.linspace(0.01, 0.99, 30)]
    for text in every_short + ["".join(map(str, bits)) for bits in runs]:
        assert count(text) == literal_count(text), text


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (np.ones((2, 50)), "Channel 0 is flat"),
        (np.arange(50.0), "must have shape"),
        ([[0, np.nan, 1]], "holds NaN"),
        (np.arange(4000.0).reshape(2000, 2), "transpose them"),
        (np.arange(6.0).reshape(3, 2, 1), "at least 2 samples"),
    ],
)
def test_bad_data_are_refused(data, message):
    with pytest.raises(DataError, match=message):
        dc.lempel_ziv(data)

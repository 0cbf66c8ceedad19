"""Files that the recipe puts in one session all count in its contrasts."""

import numpy as np
import pytest

from signals import analyze, concern, power_law


@pytest.mark.parametrize("session", ["1", "{night}"])
def test_every_part_of_a_sitting_counts(tmp_path, session):
    for part, (exponent, first) in enumerate([(0, "awake"), (1, "asleep"), (2, "asleep")]):
        np.save(tmp_path / f"p1_n1_{part}.npy", power_law(2, 60, 100, part, exponent))
        (tmp_path / f"p1_n1_{part}.txt").write_text(f"{first}\nasleep\n")
    path = tmp_path / "{subject}_{night}_{part}.npy"
    settings = {"sfreq": 100, "measures": ["lz"], "labels": path.with_suffix(".txt")}
    results = analyze(path, session=session, epoch_length=30, **settings)
    means = results.lz.groupby(results.window_state).mean().to_series()
    assert results.difference.item() == pytest.approx(means["awake"] - means["asleep"])
    assert not concern(results, "Recordings left out")
    assert concern(analyze(path, epoch_length=30, **settings), "Recordings left out")

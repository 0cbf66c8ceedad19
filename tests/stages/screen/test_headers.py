import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from dyncomplex.io.source import open_recording
from dyncomplex.runner.request import resolve
from dyncomplex.stages.screen.headers import read_header


def test_samples_keep_their_times_where_bad_time_holds_a_gap(tmp_path):
    times = np.r_[0:200, 1000:1400, 3000:3400] / 100
    noise = np.random.default_rng(0).standard_normal((2, len(times)))
    table = pd.DataFrame({"time": times, "C3": noise[0], "C4": noise[1]})
    table.to_csv(tmp_path / "a.csv", index=False)
    (tmp_path / "labels.csv").write_text("onset,end,label\n0,34,rest\n0,11,bad\n13,31,bad\n")
    _, (source,) = resolve(tmp_path / "a.csv", {"labels": tmp_path / "labels.csv"})
    header = read_header(open_recording(source), {"in_memory": False})
    assert [(each.start, each.stop) for each in header.segments] == [(300, 500), (700, 1000)]
    assert_allclose(header.seconds_at(np.arange(len(times))), times, atol=1e-9)

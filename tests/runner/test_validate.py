import numpy as np
import pytest

from dyncomplex.runner import validate
from dyncomplex.validation import suite
from dyncomplex.validation.checks import rate_check


def test_a_stopped_validation_resumes_only_with_the_same_seed(tmp_path, monkeypatch):
    ran, stops = [], [KeyboardInterrupt] * 2

    def first(bench):
        ran.append(bench.seed)
        yield rate_check("coverage", "a case", "cn", np.arange(20) > 0, low=0.92)

    def second(bench):
        if stops:
            raise stops.pop()
        yield rate_check("coverage", "a case", "cd", np.arange(20) > 9, low=0.92)

    def run(seed):
        return validate.run_validation(tmp_path, "quick", seed, 1, None)

    monkeypatch.setattr(suite, "_GROUPS", (first, second))
    monkeypatch.setattr(validate, "draw_figures", lambda checks: {})
    for seed in (0, 1):
        with pytest.raises(KeyboardInterrupt):
            run(seed)
    resumed = run(0)
    assert ran == [0, 1]
    assert resumed.verdict.tolist() == ["pass", "fail"]
    assert run(0).equals(resumed)
    assert ran == [0, 1, 0]

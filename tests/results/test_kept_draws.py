import gc

import numpy as np

import hdcate
from hdcate._results import state


def test_kept_draws_give_the_same_test_and_go_with_their_curve(monkeypatch):
    monkeypatch.setattr(state, "_COSTLY_POINTS", 50)
    x, scores = np.random.default_rng(0).standard_normal((2, 300))
    curve = hdcate.smooth(scores, x, grid=100, n_boot=200)
    assert len(state._LATEST_DRAWS) == 1
    from_kept = curve.test("constant")
    state._LATEST_DRAWS.clear()
    assert curve.test("constant") == from_kept
    del curve
    gc.collect()
    assert not state._LATEST_DRAWS

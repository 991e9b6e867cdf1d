"""A fit's working arrays go when it returns, and do not wait for the collector of cycles."""

import gc
import tracemalloc

import numpy as np
import pytest

import hdcate
from hdcate._errors import unwarned
from hdcate._memory import uncollected
from tests import designs


@pytest.mark.parametrize("first_stage", ["auto", "post-lasso", "cv-lasso"])
def test_no_array_of_the_rows_is_left_in_a_cycle(first_stage):
    table = designs.confounded(0, 4000, 6)
    table["y"] += 2 * abs(table["x2"])
    options = {**designs.ROLES, "controls": designs.names(6), "first_stage": first_stage}
    with uncollected(), unwarned():
        tracemalloc.start()
        try:
            assert "bends" in hdcate.estimate(table, **options).diagnostics().tables
            before = arrays_bytes()
            gc.collect()
            assert before - arrays_bytes() < 8 * len(table)
        finally:
            tracemalloc.stop()


def arrays_bytes():
    traces = tracemalloc.take_snapshot().traces
    return sum(trace.size for trace in traces if trace.domain == np.lib.tracemalloc_domain)

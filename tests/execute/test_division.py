"""Results do not depend on how the batch and the cells are shared among tasks."""

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from hypothesis import example, given, settings
from hypothesis import strategies as st

from tests.helpers import assert_same
from xdms._execute import Immediate
from xdms._execute.layout import Layout

STEPS = 100


@pytest.mark.slow
@settings(max_examples=20)
@given(
    batch=st.sampled_from([(), (1,), (2,), (3,), (2, 2)]),
    # Blocks in memory hold at least 164 of these series for resampling, and 2,622 otherwise.
    cells=st.sampled_from([None, 1, 50, 100, 163, 165, 400, 1400, 2700]),
    threads=st.integers(1, 8),
    calibration=st.sampled_from(["asymptotic", "permutation", "bootstrap"]),
    chunked=st.booleans(),
)
@example(batch=(2,), cells=100, threads=2, calibration="bootstrap", chunked=False)
@example(batch=(170,), cells=None, threads=2, calibration="permutation", chunked=False)
def test_an_entry_of_a_batch_equals_its_own_test(batch, cells, threads, calibration, chunked):
    members, features = ["model", "run"][: len(batch)], ["cell"] if cells else []
    values = np.random.default_rng(0).normal(size=(*batch, STEPS, *([cells] if cells else [])))
    data = xr.DataArray(values, dims=[*members, "time", *features])
    options = {"calibration": calibration, "n_resamples": 19, "rng": 0}
    chunks = dict.fromkeys(members, 2) | dict.fromkeys(features, 1000) | {"time": 40}
    with dask.config.set(num_workers=threads):
        result = (data.chunk(chunks) if chunked else data).dms.test("time", features, **options)
        result = result.compute()
    assert result.pvalue.shape == batch
    with dask.config.set(num_workers=1):
        for end in (0, -1):
            entry = dict.fromkeys(members, end)
            assert_same(result.isel(entry), data.isel(entry).dms.test("time", features, **options))


@pytest.mark.parametrize("hold", [0, "1GiB"])
@pytest.mark.parametrize("chunks", [None, (5, -1, -1), (-1, -1, -1), (-1, 45, -1)])
def test_no_band_is_a_large_share_of_a_large_field(chunks, hold):
    values = np.ones((10, 180, 180), "f4")
    layout = Layout((values if chunks is None else da.from_array(values, chunks),), 0)
    with dask.config.set({"num_workers": 2, "xdms.hold-bytes": hold}):
        sizes = Immediate(layout).gather("sizes", lambda block: [block.weights.size])
    assert sum(sizes) == 180 * 180
    assert 1536 <= min(sizes) <= max(sizes) <= sum(sizes) / 15

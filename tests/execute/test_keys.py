"""Equal calls have equal keys, and no others. No call changes dask's settings."""

import copy

import dask
import dask.array as da
import pytest
import xarray as xr

from tests.helpers import AS_IF_LARGE, assert_same, grid, table
from xdms import baselines

DATA = grid()
PLAIN = {"engine": "numpy", "rng": 0}
PERMUTATION = PLAIN | {"calibration": "permutation", "n_resamples": 19}


@pytest.mark.parametrize("settings", [{}, AS_IF_LARGE])
@pytest.mark.parametrize("options", [PLAIN, PERMUTATION])
def test_equal_calls(options, settings):
    def call():
        data = grid(calendar="noleap")
        mixed = xr.Dataset({"a": data.chunk(time=5), "b": data})
        return mixed.dms.test(weights=60 - data.lat, **options)

    with dask.config.set(settings):
        first, second = call(), call()
    assert [v.data.name for v in first.values()] == [v.data.name for v in second.values()]


@pytest.mark.parametrize("settings", [{}, AS_IF_LARGE])
def test_unequal_calls_computed_together(settings):
    def calls(x):
        return [
            x.dms.test(**PLAIN),
            x.dms.test(**PLAIN, gamma=0),
            x.dms.test(**PLAIN, weights=60 - DATA.lat),
            x.dms.test(**PLAIN, weights=60 + DATA.lat),
            x.assign_coords(time=range(48, 0, -1)).dms.test(**PLAIN),
            (x**2).dms.test(**PLAIN),
            x.dms.test(**PERMUTATION),
            x.dms.test(**PERMUTATION | {"rng": 1}),
            baselines.wzwy(x),
        ]

    with dask.config.set(settings):
        lazy = calls(DATA.chunk(time=10))
    assert len({result.pvalue.data.name for result in lazy}) == len(lazy)
    for result, expected in zip(dask.compute(*lazy), calls(DATA), strict=True):
        assert_same(result, expected)


def test_graphs_of_another_shape_share_no_key():
    data = table(da.random.default_rng(0).random((40, 8), chunks=(2, -1)))
    results = [data.dms.test(**PLAIN), data.persist().dms.test(**PLAIN)]
    for setting in ({"xdms.threads": 30}, {"xdms.step-bytes": 1}):
        with dask.config.set(setting):
            results.append(data.dms.test(**PLAIN))
    keys = [key for result in results for key in result.pvalue.data.dask if "dms-" in key[0]]
    assert len(set(keys)) == len(keys) > len(results)


@pytest.mark.parametrize("fuse", [None, False])
def test_settings_are_never_set(fuse, monkeypatch):
    """Setting one and putting it back is not safe among threads."""
    data = DATA.chunk(time=5) + 1
    with dask.config.set(AS_IF_LARGE | {"optimization.fuse.active": fuse}):
        before = copy.deepcopy(dask.config.config)
        monkeypatch.setattr(dask.config.set, "__init__", lambda *a, **k: pytest.fail(str(a)))
        data.dms.test(**PLAIN).compute()
        data.dms.segment(**PERMUTATION, progress=True)
        assert dask.config.config == before

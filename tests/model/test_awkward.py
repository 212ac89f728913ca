"""Resampling on records that are ordinary to meet, but far from Gaussian noise."""

import dask
import numpy as np
import pytest
import xarray as xr

from tests.helpers import assert_same, flags
from xdms.datasets import add_step, field

pytestmark = pytest.mark.filterwarnings("ignore::xdms.AssumptionWarning")


def noise(n, cells):
    values = np.random.default_rng(0).standard_normal((n, cells))
    time = xr.date_range("1950", periods=n, freq="MS")
    return xr.DataArray(values, dims=("time", "x"), coords={"time": time})


def variance_test(data, **options):
    return data.dms.test(
        calibration="auto", kind="variance", n_resamples=19, rng=0, engine="numpy", **options
    )


@pytest.mark.parametrize("season", [None, "month"])
@pytest.mark.parametrize("ones", [slice(30, None), slice(30, 70), slice(60, 61)])
def test_a_cell_that_only_switches_has_no_variance_to_change(season, ones):
    data = noise(120, 4)
    data[:, 0] = 0
    data[ones, 0] = 1
    result = variance_test(data, season=season)
    without = variance_test(data.isel(x=slice(1, None)), season=season)
    assert np.isnan(result.cell_pvalue[0])
    assert float(result.max_statistic) == pytest.approx(float(without.max_statistic))
    assert result.pvalue == without.pvalue


def test_a_still_cell_that_begins_to_vary_has_changed_in_variance():
    data = noise(120, 4)
    data[:60, 0] = 0
    result = variance_test(data, season=None)
    assert result.pvalue == 0.05
    assert result.cell_pvalue[0] == 0.05


def test_one_step_within_a_bin_is_one_step():
    data = add_step(field(300, 4, rng=0), 6, at=151)
    result = data.dms.test(calibration="bootstrap", n_resamples=39, rng=0)
    assert (result.change_index, flags(result)) == (151, set())


def test_a_huge_step_leaves_no_others_beside_a_smooth_trend():
    data = add_step(field(300, 4, rng=0), 100, at=150)
    result = data.dms.segment(calibration="bootstrap", trend="smooth", n_resamples=39, rng=0)
    assert result.change_index.values.tolist() == [150]


@pytest.mark.parametrize("kind", ["mean", "season"])
@pytest.mark.parametrize("memory", [0, "1GiB"])
def test_series_that_were_kept_between_passes_equal_those_made_anew(kind, memory):
    data = (noise(300, 12) + 280).astype("f4")
    data = data + 3 * np.cos(data.time.dt.month * np.pi / 6).astype("f4")
    data[150:, 4:] += 2
    data[:, 0], data[90, 8] = 280, -999
    data[:, 5] = data[40] = data[60:70, 7] = np.nan
    options = {"calibration": "auto", "kind": kind, "n_resamples": 19, "rng": 0, "engine": "numpy"}
    with dask.config.set({"xdms.cache-bytes": 0, "xdms.spill-bytes": 0}):
        made_anew = data.dms.test(**options)
    with dask.config.set({"xdms.cache-bytes": memory}):
        assert_same(data.dms.test(**options), made_anew, rtol=1e-12)

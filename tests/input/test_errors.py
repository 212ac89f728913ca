"""Bad input is refused, with its cause and remedy."""

import subprocess
import sys

import dask.array as da
import numpy as np
import pytest
import xarray as xr

from tests.helpers import ENGINES, grid, table

DATA = grid()
LAT = DATA.lat


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time_dim": "year"}, r"'year' is not a dimension.*'time', 'lat', 'lon'"),
        ({"feature_dim": ["lat", "depth"]}, r"'depth' is not a dimension.*'lon'"),
        ({"feature_dim": ["lat", "time"]}, "names time"),
        ({"feature_dim": ["lat", "lat"]}, "repeats"),
        ({"time_dim": "lat"}, "at least 8 time steps"),
        ({"gamma": 1}, "0, 0.5"),
        ({"combine": "sum"}, "'fisher', 'min', 'cauchy'"),
        ({"engine": "c"}, "'numpy', 'numba'"),
        ({"trend": "yes"}, "False, True"),
        *(({"boundary": bad}, "number of steps") for bad in (0, 0.5, 2.0, -1, True, "5", np.nan)),
        ({"boundary": 24}, "at most 23 steps"),
        ({"bandwidth": 3}, "variance='bartlett'"),
        ({"variance": "bartlett", "bandwidth": 48}, "smaller"),
        ({"variance": "bartlett", "bandwidth": 1.5}, "number of lags"),
        ({"variance": "bartlett", "calibration": "bootstrap"}, "without it"),
        ({"n_resamples": 5}, "at least 19"),
        ({"rng": "seed"}, "not a seed"),
        ({"season": "winter"}, "'month', 'dayofyear'"),
        ({"season": 12}, "calibration='bootstrap'"),
        ({"trend": True}, "calibration='bootstrap'"),
        ({"gaps": "keep"}, "calibration='bootstrap'"),
        ({"season": "month", "calibration": "bootstrap"}, "one season"),
        ({"season": 30, "calibration": "bootstrap"}, "longer record"),
        ({"weights": LAT}, "non-negative"),
        ({"weights": 0 * LAT}, "not all 0"),
        ({"weights": LAT.where(LAT > 0)}, "fillna"),
        ({"weights": abs(LAT[1:])}, "'lat' does not match"),
        ({"weights": abs(LAT).assign_coords(lat=LAT + 1)}, "'lat' does not match"),
        ({"weights": abs(DATA)}, "only have feature"),
        ({"weights": np.ones(6)}, "must be a DataArray"),
    ],
)
def test_bad_options_fail_at_the_call(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        DATA.chunk(time=5).dms.test(**options)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (DATA.isel(time=[*range(48), 7]), "1967-01-01.*drop_duplicates"),
        (DATA.assign_coords(time=DATA.time.where(DATA.time.dt.year != 1970)), "missing label"),
        (DATA[:7], "at least 8"),
        (DATA.sel(lat=slice(50, -50)), "'lat' has length 0"),
        (DATA.astype(str), "nothing numeric"),
        (DATA.astype(complex), "real-valued"),
        (xr.Dataset(coords=DATA.coords), "nothing numeric"),
        (xr.DataArray(DATA.values), "time_dim"),
        (DATA.assign_coords(lon=DATA.time.values[:6]), "Several dimensions"),
        (DATA.assign_coords(flags=1), "Rename"),
    ],
)
def test_bad_data_fails_at_the_call(data, message):
    with pytest.raises(ValueError, match=message):
        data.chunk().dms.test()


def spoiled(value, where):
    data = DATA.copy()
    data[where] = value
    return data


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("calibration", ["asymptotic", "bootstrap"])
@pytest.mark.parametrize(
    ("data", "gaps", "message"),
    [
        (spoiled(np.inf, (47, 1, 1)), "drop", "infinite"),
        (spoiled(-np.inf, (slice(None), 1, 1)).astype("f4"), "drop", "infinite"),
        (spoiled([np.nan, 1e200], (slice(2), 1, 1)), "drop", "infinite"),
        (spoiled(np.nan, (3, 1, 1)), "raise", "1 cell"),
        (spoiled(np.nan, 3), "raise", "1 time step"),
        (DATA * np.nan, "drop", "no usable cell"),
        (DATA * 0, "drop", "36 are constant"),
        (DATA.where(np.arange(48)[:, None, None] != np.arange(6)), "drop", "gaps='keep'"),
        (spoiled(np.nan, slice(7, None)), "drop", "at least 8"),
    ],
)
def test_bad_values_fail_at_compute_time(data, gaps, message, calibration, engine):
    options = {"gaps": gaps, "calibration": calibration, "engine": engine}
    result = data.chunk(time=20, lat=3).dms.test(**options)
    with pytest.raises(ValueError, match=message):
        result.pvalue.compute()
    with pytest.raises(ValueError, match=message):
        data.dms.test(**options)


def test_a_land_mask_is_not_a_gap():
    assert DATA.where(LAT > 0).dms.test(gaps="raise").n_features == 18


def test_data_that_changes_between_the_passes():
    unseeded = da.zeros((40, 5), chunks=(10, 5)).map_blocks(lambda x: np.random.random(x.shape))
    with pytest.raises(ValueError, match="changed between"):
        table(unseeded).dms.test().compute()


def test_without_the_extras():
    script = """
import sys
sys.modules.update(dict.fromkeys(["numba", "matplotlib", "distributed", "netCDF4", "zarr"]))
import pytest, xdms
data = xdms.datasets.scenario("I", rng=0).chunk(time=50)
result = data.dms.test().compute()
assert result.attrs["engine"] == "numpy"
with pytest.raises(ImportError, match=r"xdms.fast"):
    data.dms.test(engine="numba")
with pytest.raises(ImportError, match=r"xdms.plot"):
    result.dms.plot()
"""
    subprocess.run([sys.executable, "-c", script], check=True)

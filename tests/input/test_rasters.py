"""Declared nodata values are missing, and days of the year go on past New Year."""

import numpy as np
import pytest
import xarray as xr

from xdms._input.field import read_field
from xdms._shared.options import Options

NOISE = np.random.default_rng(0).standard_normal((60, 4))
SCENES = np.rint(3000 + 100 * NOISE)
both_ways = pytest.mark.parametrize("chunked", [False, True])


def values_of(data, chunked=False, member_dim=None):
    data = data.chunk(time=7, cell=3) if chunked else data
    return np.asarray(
        read_field(data, "time", "cell", None, Options(), member_dim).layout.arrays[0]
    )


def table(values, name="x", **attrs):
    return xr.DataArray(values, dims=("time", "cell"), name=name, attrs=attrs)


def missing(data, chunked=False):
    return np.argwhere(np.isnan(values_of(data, chunked))).tolist()


@both_ways
@pytest.mark.parametrize(
    ("dtype", "marker", "attrs"),
    [
        ("u2", 0, {"nodata": 0}),
        ("i4", -9999, {"nodatavals": (-9999.0,)}),
        ("i2", -1, {"nodatavals": "(-1.0, -1.0)", "nodata": None}),
        ("f4", -999.9, {"NODATA_value": "-999.9"}),
        ("f8", np.float32(-999.9), {"nodata": -999.9}),
        ("f4", np.finfo("f4").min, {"nodata": b"-3.40282e+38"}),
        ("i2", -5, {"nodata": -5, "scale_factor": 0.1, "add_offset": 7.0}),
    ],
)
def test_the_declared_value_is_missing(dtype, marker, attrs, chunked):
    scenes = table(SCENES.astype(dtype), **attrs)
    scenes[3, 1] = marker
    assert missing(scenes, chunked) == [[3, 1]]
    assert scenes[3, 1] == np.array(marker, dtype)


def test_nodata_of_packed_data_is_a_stored_number():
    scenes = table(SCENES / 10)
    scenes.encoding = {"dtype": "u2", "scale_factor": 0.1, "add_offset": -20.0, "nodata": 0}
    scenes[3, 1], scenes[4, 1] = -20, 0
    assert missing(scenes) == [[3, 1]]


def test_the_result_of_a_comparison_keeps_its_zeros():
    assert missing(table(NOISE > 0, nodata=0)) == []


@both_ways
def test_each_band_has_its_own_value(chunked):
    bands = table(SCENES, nodatavals=(0, None, -1)).expand_dims(band=[1, 2, 3]).copy()
    bands[:, 3, 1], bands[:, 4, 2] = 0, -1
    assert missing(bands, chunked) == [[0, 3, 1], [2, 4, 2]]
    assert missing(bands.drop_vars("band"), chunked) == [[0, 3, 1], [2, 4, 2]]
    assert missing(bands.sel(band=3), chunked) == [[4, 2]]
    with pytest.raises(ValueError, match=r"3 bands.*Set attrs\['nodatavals'\]"):
        missing(bands.sel(band=3, drop=True), chunked)


def wrapped(days):
    return (days - 1) % 365 + 1


@both_ways
@pytest.mark.parametrize(
    ("name", "attrs"),
    [
        ("frost", {"is_dayofyear": 1, "units": ""}),
        ("frost", {"units": "day of year"}),
        ("onset_doy", {"units": "days"}),
    ],
)
def test_days_go_on_past_new_year_only_in_cells_that_cross_it(name, attrs, chunked):
    days = np.rint([355, 100, 330, 40] + 8 * NOISE)
    days[30:, 0] += 20
    days[5] = np.nan
    np.testing.assert_array_equal(values_of(table(wrapped(days), name, **attrs), chunked), days)


def test_a_first_frost_that_moves_into_january_is_later():
    days = np.rint(355 + 8 * NOISE[:, :1] + 20 * (np.arange(60) >= 30)[:, None])
    result = table(wrapped(days), standard_name="day_of_year").dms.test(engine="numpy")
    assert result.field_shift.item() == pytest.approx(20, abs=5)


@both_ways
def test_members_count_from_the_same_new_year(chunked):
    days = xr.concat([table(np.rint(mean + 2 * NOISE), "doy") for mean in (355, 380)], "member")
    np.testing.assert_array_equal(values_of(wrapped(days), chunked, "member"), days)


def test_other_quantities_are_not_unwrapped():
    values = wrapped(np.rint(360 + 8 * NOISE))
    for attrs in (
        {"units": "days"},
        {"long_name": "Rain on the wettest day of the year", "units": "mm"},
    ):
        np.testing.assert_array_equal(values_of(table(values, **attrs)), values)

"""What calibration="auto" chooses, odd option values, and fill values after arithmetic."""

import json

import numpy as np
import pytest
import xarray as xr

from tests.helpers import ENGINES, assert_same, grid
from xdms import AssumptionWarning
from xdms._calls.call import read_call

QUICK = {"calibration": "auto", "n_resamples": 19, "rng": 0, "engine": "numpy"}
DATA = grid()
FILL = 9.969209968386869e36


def raw(freq, years):
    """Four cells with a yearly cycle, scattered gaps, and some steps that are absent."""
    time = xr.date_range("1950", str(1950 + years), freq=freq, inclusive="left")
    rng = np.random.default_rng(0)
    values = rng.standard_normal((time.size, 4)) + 5 * np.cos(time.month.values / 1.91)[:, None]
    values[rng.random(values.shape) < 0.05] = np.nan
    return xr.DataArray(values, {"time": time}, ["time", "cell"]).drop_isel(time=[7, 8])


@pytest.mark.parametrize(
    ("freq", "years", "season"),
    [
        ("YS", 30, None),
        ("QS-DEC", 20, "month"),
        ("MS", 2, "harmonic"),
        ("MS", 10, "month"),
        ("16D", 12, "harmonic"),
        ("D", 2, "harmonic"),
        ("D", 10, "harmonic"),
        ("6h", 3, "harmonic"),
    ],
)
def test_auto_reads_the_season_and_keeps_gaps(freq, years, season):
    result = raw(freq, years).dms.test(**QUICK)
    assert json.loads(result.attrs["chosen"]) == {"season": season, "gaps": "keep"}
    assert int(result.n_features) == 4
    assert 0 < float(result.pvalue) <= 1


def test_two_years_of_a_cycle_are_no_change():
    assert float(raw("D", 2).dms.test(**QUICK).pvalue) > 0.05


def test_auto_yields_to_what_is_given():
    data = raw("MS", 10)
    own = read_call(data, None, None, calibration="auto", season=None, gaps="drop").options
    assert (own.calibration, own.season, own.gaps) == ("bootstrap", None, "drop")
    own = read_call(data, None, None, calibration="bootstrap", season="auto", gaps="auto").options
    assert (own.season, own.gaps) == (None, "drop")


def test_the_default_names_auto_for_seasons_and_gaps():
    data = raw("MS", 20).fillna(0)
    data[3, 0] = np.nan
    with pytest.warns(AssumptionWarning) as caught:
        data.dms.test()
    advice = dict(line.split(": ", 1) for line in str(caught[0].message).splitlines()[1:])
    for flag in ("seasonal_cycle", "features_dropped"):
        assert "calibration='auto'" in advice[f"- {flag}"]


@pytest.mark.parametrize(("given", "meant"), [(1, True), (np.True_, True), (np.int64(0), False)])
def test_a_trend_of_another_type(given, meant):
    assert read_call(DATA, None, None, calibration="auto", trend=given).options.trend is meant


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"trend": "linear"}, "True is a straight line"),
        ({"trend": DATA[:, 0, 0]}, "<DataArray> .* covariates="),
        ({"variance": True}, "kind='variance'"),
        ({"season": True}, "calibration='auto'"),
        ({"kind": "variance"}, "needs calibration='auto'"),
        ({"trend": "smooth"}, "calibration='auto'"),
        ({"control": DATA}, "calibration='auto'"),
        ({"covariates": DATA[:, 0, 0]}, "calibration='auto'"),
        ({"kind": "coefficient", "calibration": "auto"}, "covariates="),
    ],
)
def test_errors_name_the_remedy(options, remedy):
    with pytest.raises(ValueError, match=remedy):
        DATA.dms.test(**options)


@pytest.mark.parametrize("options", [*({"engine": engine} for engine in ENGINES), QUICK])
def test_a_default_fill_is_never_data(options):
    written = DATA.time != DATA.time[40]
    data = DATA.where(written, FILL)
    for changed in (data / 100, data.astype("f4") / 86400, data * 86400, -data / 1e6):
        with pytest.raises(ValueError, match="fill values"):
            changed.dms.test(**options)
    expected = DATA.where(written).dms.test(**options)
    for same in (data - 273.15, DATA.where(written) * 1e30):
        assert_same(same.dms.test(**options), expected, ["pvalue", "n_times"], rtol=1e-6)

"""Results save, reopen, and read well."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from tests.helpers import grid
from tests.input.test_inputs import LAYOUTS
from xdms import baselines
from xdms.datasets import add_step

DATA = grid()


def with_empty_member(data):
    return xr.concat([data * np.nan, data], "member").assign_coords(member=["empty", "full"])


RESULTS = {
    **{name: LAYOUTS[name].dms.test for name in ("stacked", "360-day", "stations", "curvilinear")},
    "lazy": DATA.to_dataset().chunk(time=(5, 30, 13), lat=(1, 5)).dms.test,
    "lazy cftime": grid(calendar="noleap").chunk(time=7).dms.test,
    "lazy stacked": LAYOUTS["stacked"].chunk(time=7).dms.test,
    "batch": lambda: with_empty_member(DATA).chunk(member=1).dms.test("time", ["lat", "lon"]),
    "cftime batch": lambda: with_empty_member(LAYOUTS["360-day"]).dms.test("time", ["lat", "lon"]),
    "stacked batch": lambda: LAYOUTS["stacked"].dms.test("time", []),
    "bootstrap": lambda: DATA.dms.test(calibration="bootstrap", season=np.int64(4), trend=True),
    "bartlett": lambda: DATA.dms.test(variance="bartlett"),
    "segments": LAYOUTS["360-day"].dms.segment,
    "no segments": DATA[:30].dms.segment,
    "no segments, cftime": LAYOUTS["360-day"][:30].dms.segment,
    "baseline": lambda: baselines.yc(DATA),
}


@pytest.mark.parametrize("kind", ["netcdf", "zarr"])
@pytest.mark.parametrize("name", RESULTS)
def test_round_trip(tmp_path, name, kind):
    result, path = RESULTS[name](), tmp_path / "result"
    getattr(result, f"to_{kind}")(path)
    reopened = xr.load_dataset(path, engine={"netcdf": "netcdf4"}.get(kind, kind))
    xr.testing.assert_equal(reopened, result.compute())
    assert reopened.attrs == result.attrs
    assert reopened.dms.summary() == result.dms.summary()


@pytest.mark.parametrize(
    "path", sorted((Path(__file__).parents[1] / "saved").glob("*.nc")), ids=lambda path: path.stem
)
def test_results_saved_by_a_release_still_open(path):
    """Each file is `grid(calendar="360_day")` under the bootstrap. Never write one again."""
    result = xr.load_dataset(path)
    assert "1990" in result.dms.summary()
    assert "1990" in result.dms.plot().axes[0].get_title("left")


def test_saved_flag_values_never_change():
    flags = DATA.dms.test().flags
    assert dict(zip(flags.flag_meanings.split(), flags.flag_masks, strict=True)) == {
        "serial_correlation": 1,
        "seasonal_cycle": 2,
        "too_many_features": 4,
        "few_effective_features": 8,
        "uneven_time_steps": 16,
        "sum_variance_fallback": 32,
        "features_dropped": 64,
        "no_usable_data": 128,
        "heavy_tails": 256,
        "trend": 512,
        "strong_persistence": 1024,
        "several_changes": 2048,
        "date_at_edge": 4096,
        "brief_change": 8192,
        "changing_spread": 16384,
        "circular_quantity": 32768,
        "memory_sensitive": 65536,
        "curved_trend": 131072,
        "outliers": 262144,
        "filled_values": 524288,
        "suspect_values": 1048576,
        "no_overlap": 2097152,
        "interpolated": 4194304,
        "ambiguous_fill": 16777216,
        "unread_dates": 33554432,
    }


def test_a_result_shares_nothing_with_its_input():
    data = LAYOUTS["curvilinear"].copy(deep=True)
    result = data.dms.test()
    result.lat.values[:], result.lat.attrs["note"] = 0, "edited"
    xr.testing.assert_identical(data, LAYOUTS["curvilinear"])


def test_summary():
    data = add_step(DATA, 2, at=30, cells=9).where(DATA.lon < 100)
    data[3, 5, 0] = np.nan
    summary = data.dms.test(calibration="permutation", n_resamples=99, rng=0).dms.summary()
    for words in (
        "p ≤ 0.01",
        "starts at 1990.",
        " of 29 cells",
        " K.",
        "6 cells (empty",
        "1 cell(s)",
    ):
        assert words in summary
    assert repr(summary) == summary
    assert DATA[:30].dms.test().dms.summary().startswith("No change found")
    assert "From 1962-07 (95% interval" in grid(freq="MS").dms.segment().dms.summary()


def test_only_results_can_be_read():
    for obj in (DATA, DATA.to_dataset()):
        with pytest.raises(ValueError, match="not a result"):
            obj.dms.summary()
    with pytest.raises(ValueError, match="Upgrade"):
        DATA.dms.test().assign_attrs(xdms_format=99).dms.summary()

"""Saving, figures and the command line."""

import json

import numpy as np
import pytest
import xarray as xr

from tests.regions.test_regions import QUICK, planted
from xdms._cli import main
from xdms._output.results import netcdf3
from xdms.datasets import field

pytestmark = pytest.mark.filterwarnings("ignore::xdms.AssumptionWarning")


def titles(figure):
    return [(ax.get_title("left"), ax.get_ylabel()) for ax in figure.axes]


def dated(data):
    times = xr.date_range("1960", periods=60, freq="YS")
    return data.assign_coords(time=times).rename("tas").assign_attrs(units="K").to_dataset()


@pytest.mark.parametrize("data", [planted(), field(60, 14, rng=4)], ids=["found", "none"])
def test_saved_results_read_alike(data, tmp_path):
    result = dated(data).dms.regions(**QUICK)
    result.to_netcdf(tmp_path / "4.nc")
    result.to_zarr(tmp_path / "r.zarr")
    netcdf3.fitted(result).to_netcdf(tmp_path / "3.nc", engine="scipy")
    for name in ("4.nc", "r.zarr", "3.nc"):
        with xr.open_dataset(tmp_path / name) as saved:
            assert saved.dms.summary() == result.dms.summary()
    assert titles(saved.dms.plot()) == titles(result.dms.plot())


def test_the_outline_follows_the_cells_and_the_series_is_marked_at_its_date():
    result = dated(planted(9.0 * (np.arange(60) >= 25))).dms.regions(**QUICK)
    x, y = np.concatenate(result.dms.plot.regions().collections[-1].get_segments()).T
    assert (np.nanmin(x), np.nanmax(x), np.nanmin(y), np.nanmax(y)) == (1.5, 7.5, 1.5, 6.5)
    ax = result.dms.plot.series(region=1)
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), result.region_mean[0])
    assert ax.lines[-1].get_xdata()[0] == 1985
    with pytest.raises(ValueError, match="no region 2"):
        result.dms.plot.series(region=2)
    with pytest.raises(ValueError, match=r"plot\.regions"):
        result.dms.plot.evidence()


def test_the_command_line(tmp_path, capsys):
    points = dated(planted()).stack(site=["y", "x"]).reset_index("site").rename(x="e", y="n")
    points.assign_coords(region=("site", ["north"] * 196)).to_netcdf(tmp_path / "in.nc")
    command = ["regions", str(tmp_path / "in.nc"), "--n-resamples", "39", "--rng", "0"]
    assert main(command) == 1
    assert "neighbours" in capsys.readouterr().err
    targets = ["-o", str(tmp_path / "out.nc"), "--plot", str(tmp_path / "out.png")]
    assert main([*command, "--neighbours", "e,n", "--json", *targets]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["change_time"] == ["1985-01-01T00:00:00"]
    saved = xr.load_dataset(tmp_path / "out.nc")
    assert printed["n_cells"] == [(saved.tas_region_id == 1).sum()]
    assert (tmp_path / "out.png").stat().st_size > 10_000

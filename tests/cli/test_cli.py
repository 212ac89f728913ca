"""The command line."""

import json
import sys

import netCDF4
import numpy as np
import pytest
import xarray as xr

from tests.helpers import assert_same, grid, scalars
from xdms._cli import main
from xdms._cli.classic import expected_size

DATA = grid()


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    DATA.to_netcdf("a.nc")

    def run(line):
        return main(line.split()), *capsys.readouterr()

    return run


def test_demo(run):
    status, out, err = run("demo")
    assert (status, err) == (0, "")
    assert "gradual" in out.lower()
    assert "p ≤ 0.002" in out
    assert "240 time steps of 1,813 cells" in out
    assert "numba engine" in out


def test_options_reach_the_test(run):
    line = "test a.nc --var tas --calibration bootstrap --trend --season 4 --n-resamples 39"
    assert run(f"{line} --rng 3 --boundary 5 --weights coslat -o r.nc --plot r.png")[0] == 0
    options = {"trend": True, "season": 4, "n_resamples": 39, "rng": 3, "boundary": 5}
    expected = DATA.dms.test(
        calibration="bootstrap", weights=np.cos(np.deg2rad(DATA.lat)), **options
    )
    assert_same(xr.load_dataset("r.nc"), expected, scalars(expected))
    with open("r.png", "rb") as figure:
        assert figure.read(4) == b"\x89PNG"


@pytest.mark.parametrize("paths", ["part*.nc", "part1.nc part0.nc part1.nc", "a.zarr"])
def test_globs_and_stores(run, paths):
    DATA[20:].to_netcdf("part0.nc")
    DATA[:20].to_netcdf("part1.nc")
    DATA.to_dataset().to_zarr("a.zarr", consolidated=False)
    result = json.loads(run(f"segment {paths} --json")[1])
    assert (result["change_time"], result["change_index"]) == (["1990-01-01T00:00:00"], [30])


def test_one_variable_to_a_file(run):
    grid(seed=1).rename("pr").to_netcdf("b.nc")
    assert json.loads(run("test a.nc b.nc --json")[1])["n_features"] == 72


def test_undecodable_time_falls_back_to_raw_values(run):
    time = ("time", np.arange(48.0), {"units": "months since 1960-01-01"})
    DATA.assign_coords(time=time).to_netcdf("b.nc")
    status, out, err = run("test b.nc")
    assert status == 0
    assert "30 months since 1960-01-01" in out
    assert "raw values" in err


def test_json_is_strict(run):
    assert json.loads(run("test a.nc --json --variance bartlett")[1])["pvalue_sum"] is None


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("test missing.nc", "no such file"),
        ("test none*.nc", "no such file"),
        ("test text.nc", "text.nc cannot be read"),
        ("test cut4.nc", "cut4.nc cannot be read"),
        ("test cut3.nc", "shorter than its header"),
        ("test folder", "Zarr"),
        ("test a.nc other.nc", "share their grid"),
        ("test a.nc celsius.nc", "in K in a.nc and degC in celsius.nc"),
        ("test a.nc copy.nc", "more than once"),
        ("test a.nc --var pr", "['tas']"),
        ("test a.nc --weights area", "coslat"),
        ("segment a.nc --trend", "bootstrap"),
        ("test a.nc -o a.nc", "over the input"),
        ("test a.nc -o link.nc", "over the input"),
        ("test a.nc --plot ./a.nc", "over the input"),
        ("test folder -o folder/r.nc", "over the input"),
        ("test a.nc -o folder", "is a folder"),
        ("test a.nc -o nowhere/r.nc", "not a folder"),
        ("test a.nc --feature-dim lat --plot r.png", "--feature-dim lon"),
        ("test a.nc --plot r.doc", ".png"),
    ],
)
def test_faults_give_one_line(run, tmp_path, line, message):
    original = (tmp_path / "a.nc").read_bytes()
    (tmp_path / "text.nc").write_text("not NetCDF")
    (tmp_path / "cut4.nc").write_bytes(original[:-3000])
    (tmp_path / "copy.nc").write_bytes(original)
    (tmp_path / "cut3.nc").write_bytes(bytes(DATA.to_netcdf(engine="scipy"))[:-3000])
    (tmp_path / "link.nc").hardlink_to(tmp_path / "a.nc")
    (tmp_path / "folder").mkdir()
    DATA[:, 1:].to_netcdf("other.nc")
    DATA.assign_attrs(units="degC").to_netcdf("celsius.nc")
    status, out, err = run(line)
    assert (status, out, err.count("\n")) == (1, "", 1)
    assert message in err
    assert (tmp_path / "a.nc").read_bytes() == original


@pytest.mark.parametrize("kind", ["CLASSIC", "64BIT_OFFSET", "64BIT_DATA"])
@pytest.mark.parametrize(("steps", "names"), [(None, "a"), (None, "ab"), (5, "ab")])
def test_the_size_of_a_classic_file(tmp_path, kind, steps, names):
    with netCDF4.Dataset(tmp_path / "a.nc", "w", format=f"NETCDF3_{kind}") as file:
        file.title = "odd"
        file.createDimension("time", steps)
        file.createDimension("x", 3)
        for name in names:
            variable = file.createVariable(name, "i2", ("time", "x"))
            variable.range, variable[:5] = np.arange(3.0), 1
    assert 0 <= (tmp_path / "a.nc").stat().st_size - expected_size(tmp_path / "a.nc") < 4


@pytest.mark.parametrize(("name", "writer"), [("r.nc", "to_netcdf"), ("r.zarr", "to_zarr")])
def test_a_failed_write_keeps_the_earlier_result(run, tmp_path, monkeypatch, name, writer):
    assert run(f"test a.nc -o {name}")[0] == run(f"test a.nc -o {name} --gamma 0")[0] == 0

    def fail(self, path, **options):
        path.write_text("half")
        raise OSError("disk full")

    monkeypatch.setattr(xr.Dataset, writer, fail)
    assert run(f"test a.nc -o {name}")[0] == 1
    assert xr.load_dataset(name).attrs["gamma"] == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.nc", name]


def test_progress_on_a_terminal(run, monkeypatch):
    assert not run("test a.nc")[2]
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "100%" in run("test a.nc")[2]


def test_stations_in_another_order_are_refused(run):
    stations = DATA.stack(station=["lat", "lon"]).reset_index("station")
    stations[:20].to_netcdf("part0.nc")
    stations[20:, ::-1].to_netcdf("part1.nc")
    assert "lat differs" in run("test part*.nc")[2]


def test_one_step_to_a_file_and_variables_that_are_not_asked_for(run):
    for step in range(10):
        extra = {"other": DATA[step]} if step == 3 else {}
        DATA[step].to_dataset().assign(extra).to_netcdf(f"part{step}.nc")
    assert json.loads(run("test part*.nc --var tas --json")[1])["n_times"] == 10


def test_stations_named_by_a_variable_and_other_heights_are_refused(run):
    names = np.array(list("ABCDEF"))
    stations = DATA[:, 0].drop_vars(["lat", "lon"]).rename(lon="station").to_dataset()
    stations.isel(time=slice(20)).assign(name=("station", names)).to_netcdf("s0.nc")
    stations.isel(time=slice(20, 48)).assign(name=("station", names[::-1])).to_netcdf("s1.nc")
    assert "name differs" in run("test s?.nc --var tas")[2]
    DATA[:20].assign_coords(height=2).to_netcdf("h0.nc")
    DATA[20:].assign_coords(height=10).to_netcdf("h1.nc")
    assert "height differs" in run("test h?.nc")[2]
    DATA[:20].rename("uas").assign_coords(height=10).to_netcdf("u.nc")
    assert run("test h0.nc u.nc")[0] == 0


def test_a_result_is_not_an_input(run):
    assert run("segment a.nc -o b.nc")[0] == 0
    assert "b.nc is a result of xdms" in run("test ?.nc")[2]


def test_a_remedy_is_spelt_for_the_command_line(run, capsys):
    assert main(["test", "a.nc", "--trend", "smooth"]) == 1
    assert capsys.readouterr().err.endswith("Here, calibration='auto' is --calibration auto.\n")

"""Where and how --output and --plot write."""

import os
import signal
import stat
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from tests.helpers import grid
from tests.output.test_results import RESULTS
from xdms._cli import main, outputs

DATA = grid()
TARGETS = [("-o", "nc"), ("-o", "zarr"), ("--plot", "png")]


@pytest.fixture(autouse=True)
def in_folder_with_input(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    DATA.to_netcdf("a.nc", engine="scipy")


@pytest.fixture
def scipy_alone(monkeypatch):
    for module in ("netCDF4", "h5netcdf"):
        monkeypatch.setitem(sys.modules, module, None)


@pytest.mark.parametrize(("option", "suffix"), TARGETS)
def test_a_link_stays_a_link_and_a_mode_stays(option, suffix):
    Path("store").mkdir()
    link, real = Path(f"link.{suffix}"), Path(f"store/real.{suffix}")
    link.symlink_to(real)
    assert main(["test", "a.nc", option, str(link)]) == 0
    real.chmod(0o750)
    first = real.stat().st_ino
    assert main(["test", "a.nc", option, str(link)]) == 0
    assert link.is_symlink()
    assert real.stat().st_ino != first
    assert stat.S_IMODE(real.stat().st_mode) == 0o750
    assert os.listdir("store") == [real.name]


def test_a_read_only_file_is_refused(monkeypatch):
    Path("r.nc").touch(0o444)
    # The superuser may write anything, so ask the mode alone.
    monkeypatch.setattr(os, "access", lambda path, _: bool(os.stat(path).st_mode & stat.S_IWUSR))
    with pytest.raises(PermissionError, match="read-only"):
        outputs.check_targets(Path("r.nc"), None, [Path("a.nc")])


def test_a_pipe_is_not_replaced():
    os.mkfifo("pipe.nc")
    with pytest.raises(ValueError, match="not a file"):
        outputs.check_targets(Path("pipe.nc"), None, [Path("a.nc")])


@pytest.mark.parametrize(
    "url",
    ["file://{}/a b.nc", "file://{}/a%20b.nc", "simplecache::file://{}/a b.nc", "zip::{}/a b.nc"],
)
def test_an_input_given_as_a_url_is_not_written_over(tmp_path, url):
    Path("a b.nc").touch()
    inputs = ["memory://a.nc", url.format(tmp_path)]
    with pytest.raises(ValueError, match="over the input"):
        outputs.check_targets(Path("a b.nc"), None, inputs)
    outputs.check_targets(Path("new.nc"), None, inputs)


def with_long_identifiers():
    stations = DATA[:, 0].drop_vars(["lat", "lon"]).rename(lon="station")
    return stations.assign_coords(station=np.arange(6) + 10**11).dms.test()


def with_milliseconds_over_decades():
    return DATA.assign_coords(
        time=DATA.time + np.arange(48) ** 2 * np.timedelta64(1, "ms")
    ).dms.test()


CASES = ("stations", "batch", "cftime batch", "bootstrap", "segments", "no segments, cftime")
SAVED = {name: RESULTS[name] for name in CASES} | {
    "identifiers": with_long_identifiers,
    "fine times": with_milliseconds_over_decades,
    "no segments in a batch": lambda: DATA[:30, :2].dms.segment("time", "lon", alpha=1e-9),
}


@pytest.mark.parametrize("name", SAVED)
def test_scipy_alone_writes_what_it_can_read(scipy_alone, name):
    result = SAVED[name]().compute()
    outputs.check_targets(Path("r.nc"), None, [])
    outputs.save(result, Path("r.nc"))
    reopened = xr.load_dataset("r.nc", engine="scipy")
    assert reopened.dms.summary() == result.dms.summary()
    found = reopened.isel({dim: slice(size) for dim, size in result.sizes.items()})
    for variable in result.variables:
        if result[variable].dtype.kind in "iuf":
            np.testing.assert_array_equal(found[variable], result[variable], err_msg=variable)
    assert "variables" in result.attrs


@pytest.mark.parametrize("name", ["b.nc", "b.zarr", "notes.txt"])
def test_only_overwrite_replaces_what_is_no_result(name, capsys):
    if name.endswith("zarr"):
        DATA.to_zarr(name)
    else:
        Path(name).write_bytes(Path("a.nc").read_bytes() if name == "b.nc" else b"notes")
    before = {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}
    assert main(["test", "-o", name, "a.nc"]) == 1
    assert "not a result of xdms" in capsys.readouterr().err
    assert before == {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}
    assert main(["test", "-o", name, "a.nc", "--overwrite"]) == 0
    assert "pvalue" in xr.load_dataset(name, engine="zarr" if "zarr" in name else "netcdf4")


def test_overwrite_spares_an_input_and_an_empty_file_needs_none():
    assert main(["test", "-o", "a.nc", "a.nc", "--overwrite"]) == 1
    Path("r.nc").touch()
    assert main(["test", "-o", "r.nc", "a.nc"]) == 0


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_while_saving_ends_the_command_and_leaves_nothing(number, monkeypatch):
    def interrupted(_result, path, **_):
        Path(path).write_bytes(b"half")
        signal.raise_signal(number)

    monkeypatch.setattr(xr.Dataset, "to_netcdf", interrupted)
    assert main(["test", "a.nc", "-o", "r.nc"]) == 128 + number
    assert os.listdir() == ["a.nc"]


def test_a_closed_pipe_does_not_cost_the_result(monkeypatch):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as closed:
        monkeypatch.setattr(sys, "stdout", closed)
        assert main(["test", "a.nc", "-o", "r.nc"]) == 0
    assert xr.load_dataset("r.nc").change_index == 30


def test_text_from_a_file_cannot_steer_the_terminal(capsys):
    DATA.assign_attrs(units="K\x1b[2J\nNo change\u202e").to_netcdf("odd.nc")
    assert main(["test", "odd.nc"]) == 0
    assert r"K\x1b[2J\nNo change\u202e" in capsys.readouterr().out

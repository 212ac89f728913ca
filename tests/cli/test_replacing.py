"""An output is replaced only if xdms wrote all of it, and a local path is never a URL."""

import shutil
from pathlib import Path
from xml.dom import minidom

import netCDF4
import pytest
import xarray as xr
from PIL import Image

from tests.helpers import grid
from xdms._cli import main, outputs, replacing, sources

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")

SAVED = Path(__file__).parents[1] / "saved"
DATA = grid().assign_coords(height=2.0).to_dataset()
RESULT = DATA.dms.test(engine="numpy")
SMALL = RESULT[["pvalue", "tas_cell_shift"]]
FORMATS = {
    "netcdf3": ("out.nc", "to_netcdf", {"format": "NETCDF3_64BIT"}),
    "netcdf4": ("out.nc", "to_netcdf", {}),
    "zarr2": ("out.zarr", "to_zarr", {"zarr_format": 2}),
    "zarr3": ("out.zarr", "to_zarr", {"zarr_format": 3}),
}


@pytest.fixture(autouse=True)
def in_folder_with_input(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    DATA.to_netcdf("a.nc")


def write(dataset, form, **options):
    name, method, settings = FORMATS[form]
    getattr(dataset, method)(name, **settings | options)
    return Path(name)


def run(*words):
    return main(["test", "a.nc", "--engine", "numpy", *map(str, words)])


def assert_spared(flag, path, cause, capsys):
    before = {file: file.read_bytes() for file in Path().rglob("*") if file.is_file()}
    assert run(flag, path) == 1
    assert cause in capsys.readouterr().err
    assert before == {file: file.read_bytes() for file in Path().rglob("*") if file.is_file()}


@pytest.mark.parametrize("form", FORMATS)
def test_a_result_saved_in_python_may_be_replaced(form):
    replacing.check(write(SMALL, form), None, None, ())


@pytest.mark.parametrize("form", FORMATS)
def test_an_added_variable_is_spared(form, capsys):
    assert_spared("-o", write(SMALL.assign(tas=DATA.tas), form), "variable 'tas'", capsys)


@pytest.mark.parametrize(
    ("edited", "cause"),
    [
        (SMALL.assign(tas_shift=SMALL.tas_cell_shift), "variable 'tas_shift'"),
        (SMALL.assign_coords(land=SMALL.lat > 0), "variable 'land'"),
        (SMALL.assign_attrs(comment="figure 3"), "attribute 'comment'"),
    ],
)
def test_other_additions_are_spared(edited, cause, capsys):
    assert_spared("-o", write(edited, "netcdf4"), cause, capsys)


@pytest.mark.parametrize("form", ["netcdf4", "zarr2", "zarr3"])
def test_a_nested_group_is_spared(form, capsys):
    path = write(SMALL, form)
    write(DATA, form, group="raw/station", mode="a")
    assert_spared("-o", path, "raw", capsys)


def test_an_archive_with_a_result_in_a_group_is_spared(capsys):
    path = write(DATA, "zarr3")
    write(SMALL, "zarr3", group="changes", mode="a")
    assert_spared("-o", path, "not a result of xdms", capsys)


@pytest.mark.parametrize("name", ["notes.txt", "pvalue/notes.txt", "tas_cell_shift/2020.1"])
def test_a_foreign_file_in_a_store_is_spared(name, capsys):
    path = write(SMALL, "zarr2")
    (path / name).write_text("mine")
    assert_spared("-o", path, name, capsys)


def test_a_result_of_an_earlier_release_is_judged_by_the_schema(capsys):
    for name in ("format-1-segment.nc", "format-1-test.nc"):
        shutil.copyfile(SAVED / name, "old.nc")
        replacing.check(Path("old.nc"), None, None, ())
    with netCDF4.Dataset("old.nc", "a") as file:
        file.createVariable("mask", "i1", ("lat", "lon"))
    assert_spared("-o", "old.nc", "variable 'mask'", capsys)


@pytest.mark.parametrize("method", ["test", "segment", "regions"])
def test_a_command_can_be_repeated(method):
    DATA.assign(pr=DATA.tas * 2).expand_dims(run=["r1"]).to_netcdf("b.nc")
    command = (
        f"{method} b.nc --feature-dim lat --feature-dim lon --engine numpy -o r.nc --csv r.csv"
    )
    command += " --calibration auto --n-resamples 19 --seed 0"
    assert main(command.split()) == 0
    assert main(command.split()) == 0


def test_a_file_that_appears_during_the_run_is_spared(monkeypatch, capsys):
    def slow_test(*_args, **_options):
        Path("out.nc").write_text("mine")
        return RESULT

    monkeypatch.setattr(xr.Dataset.dms, "test", slow_test)
    assert run("-o", "out.nc") == 1
    assert Path("out.nc").read_text() == "mine"
    assert "The mean changed" in capsys.readouterr().out


def test_an_edited_table_is_spared(capsys):
    assert run("--csv", "rows.csv") == 0
    header, row = Path("rows.csv").read_text().splitlines()
    edits = {
        f"note,{header}\nmine,{row}\n": "column 'note'",
        f"{header},note\n{row},mine\n": "column 'note'",
        f"{header.replace('units', 'note')}\n{row}\n": "column 'note'",
        f"{header}\n{row}\nchecked by hand\n": "line 3",
    }
    for text, cause in edits.items():
        Path("rows.csv").write_text(text)
        assert_spared("--csv", "rows.csv", cause, capsys)


@pytest.mark.parametrize("suffix", ["png", "svg", "pdf"])
def test_only_an_unedited_figure_may_be_replaced(suffix, capsys):
    path = Path(f"figure.{suffix}")
    outputs.draw(DATA.tas[:, 0, 0].dms.test(engine="numpy"), path)
    replacing.check(None, None, path, ())
    if suffix == "png":
        with Image.open(path) as image:
            image.verify()
    if suffix == "svg":
        minidom.parse(str(path))
    path.write_bytes(path.read_bytes() + b"\n")
    assert_spared("--plot", path, "unedited figure", capsys)


@pytest.mark.parametrize("name", ["out.zarr", "out.nc"])
def test_a_folder_with_two_colons_is_a_folder(name):
    Path("run").mkdir()
    Path("run::2").mkdir()
    DATA.to_zarr("in.zarr")
    Path("in.zarr").rename("run::2/in.zarr")
    assert main(["test", "run::2/in*.zarr", "--engine", "numpy", "-o", f"run::2/{name}"]) == 0
    assert main(["report", f"run::2/{name}"]) == 0
    replacing.check(Path("run::2", name), None, None, ())
    assert not list(Path("run").iterdir())
    with pytest.raises(FileNotFoundError, match="no such file"):
        sources.expand(["run::2/absent.nc"])

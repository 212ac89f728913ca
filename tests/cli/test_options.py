"""Trends, seasons, kinds, covariates and control runs on the command line."""

import json
import sys

import numpy as np
import pytest
import xarray as xr

from tests.helpers import assert_same, grid, scalars
from xdms._cli import arguments, main

DATA, CONTROL = grid(), grid(120, seed=1)
NOISE = np.random.default_rng(0).standard_normal((2, 48))
ENSO, CO2 = (xr.DataArray(values, {"time": DATA.time}) for values in NOISE)
QUICK = {"calibration": "auto", "n_resamples": 19, "rng": 0, "engine": "numpy"}


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    DATA.to_netcdf("a.nc")
    xr.Dataset({"tas": DATA, "enso": ENSO}).to_netcdf("both.nc")
    xr.Dataset({"enso": ENSO, "co2": CO2}).isel(time=slice(None, None, -1)).to_netcdf("two.nc")
    CO2.rename("co2").assign_coords(time=DATA.time.dt.year.values).to_netcdf("co2.nc")
    CONTROL[60:].to_netcdf("pi0.nc")
    CONTROL[:60].to_netcdf("pi1.nc")

    def run(line):
        quick = "--calibration auto --n-resamples 19 --rng 0 --engine numpy"
        return main(f"{line} {quick}".split()), *capsys.readouterr()

    return run


@pytest.mark.parametrize(
    ("line", "options"),
    [
        ("--trend a.nc", {"trend": True}),
        ("--tre a.nc", {"trend": True}),
        ("a.nc --trend", {"trend": True}),
        ("--trend --gamma 0 a.nc", {"trend": True, "gamma": 0}),
        ("--trend -- a.nc", {"trend": True}),
        ("--trend smooth a.nc", {"trend": "smooth"}),
        ("a.nc --trend=smooth", {"trend": "smooth"}),
        ("a.nc --season none --kind slope", {"season": None, "kind": "slope"}),
        ("a.nc", {}),
    ],
)
@pytest.mark.parametrize("command", ["test", "segment"])
def test_words_become_options(command, line, options):
    args = arguments.parse([command, *line.split()])
    assert (args.paths, arguments.options(args)) == (["a.nc"], options)


@pytest.mark.parametrize(
    ("line", "options"),
    [
        ("both.nc --covariates enso", {"covariates": ENSO}),
        (
            "a.nc --covariates two.nc:enso --kind coefficient",
            {"covariates": ENSO, "kind": "coefficient"},
        ),
        ("a.nc --covariates two.nc", {"covariates": xr.Dataset({"a": ENSO, "b": CO2})}),
        (
            "both.nc --var tas --covariates enso --covariates co2.nc",
            {"covariates": xr.Dataset({"a": ENSO, "b": CO2})},
        ),
        ("a.nc --control pi?.nc", {"control": CONTROL}),
        ("a.nc --control pi0.nc --control pi1.nc", {"control": CONTROL}),
    ],
)
def test_data_reaches_the_test(run, line, options):
    assert run(f"test {line} -o r.nc")[0] == 0
    expected, result = DATA.dms.test(**QUICK, **options), xr.load_dataset("r.nc")
    assert_same(result, expected, scalars(expected))
    assert result.attrs["skipped_variables"] == "[]"


@pytest.mark.parametrize(
    ("flag", "options"),
    [
        ("--member-dim member", {"member_dim": "member"}),
        ("--kind season", {"kind": "season"}),
        ("--kind covariance", {"kind": "covariance"}),
    ],
)
def test_ensembles_and_kinds_reach_the_test(run, flag, options):
    data = xr.concat([grid(132, seed, freq="MS")[:, :2] for seed in range(2)], "member")
    data.to_netcdf("members.nc")
    assert run(f"test members.nc {flag} -o r.nc --plot r.png")[0] == 0
    expected = data.to_dataset().dms.test(**QUICK, **options)
    assert_same(xr.load_dataset("r.nc"), expected, ["pvalue", "tas_field_shift"])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--control pi?.nc -o pi1.nc", "over the input"),
        ("--control pi?.nc --plot pi1.nc", "over the input"),
        ("--covariates two.nc:co2 -o two.nc", "over the input"),
        ("--control *.nc", "both an input and part of --control"),
        ("--control pi0.nc", "too short"),
        ("--control none.nc", "no such file"),
        ("--covariates none.nc", "no file, and no variable"),
        ("--covariates two.nc:soi", "['enso', 'co2']"),
        ("--var tas --covariates tas", "both --var and --covariates"),
    ],
)
def test_faults(run, line, message):
    status, _, err = run(f"segment a.nc {line}")
    assert status == 1
    assert message in err


def test_json_names_the_shape(run):
    DATA.copy(data=DATA.values + 5 * (np.arange(48) >= 30)[:, None, None]).to_netcdf("step.nc")
    result = json.loads(run("test step.nc --json")[1])
    words = ["none", "step", "gradual", "both", "undecided"]
    assert result["change_shape_meaning"] == words[result["change_shape"]] != "none"
    batch = json.loads(run("test step.nc --json --feature-dim lat")[1])
    assert batch["change_shape_meaning"] == [words[shape] for shape in batch["change_shape"]]


@pytest.mark.parametrize("command", ["test", "segment"])
def test_no_progress(run, monkeypatch, command):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert run(f"{command} a.nc")[2]
    assert not run(f"{command} a.nc --no-progress")[2]

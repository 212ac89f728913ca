"""Real records for the studies, read from a folder. docs/measured.md credits them."""

import itertools
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr


class Case(NamedTuple):
    data: xr.DataArray
    options: dict


def load(folder, name):
    """The file's main variable."""
    dataset = xr.load_dataset(Path(folder, f"{name}.nc"))
    return max(dataset.values(), key=np.size)


def area(data):
    return np.cos(np.deg2rad(data.lat.astype(float)))


def without_drift(run):
    """A control run less its straight line."""
    run = run.astype(float)
    values, time = run.values.reshape(len(run), -1), np.linspace(-1, 1, len(run))
    line = np.outer(time, time @ values / (time @ time))
    return run.copy(data=(values - line).reshape(run.shape))


def windows(run, length, stride=None):
    return [run[i : i + length] for i in range(0, len(run) - length + 1, stride or length)]


@cache
def global_means(folder, name):
    runs = load(folder, f"control_{name}_global_means")
    return [without_drift(run.dropna("time")) for run in runs.transpose("run", ...)]


@cache
def gyre(folder):
    return without_drift(load(folder, "control_noresm2_gyre"))


@cache
def member_differences(folder):
    differences = []
    for name in ("natural", "all_forcings"):
        members = load(folder, f"ensemble_pcm_{name}").astype(float).drop_vars("member")
        pairs = itertools.combinations(members.transpose("member", ...), 2)
        differences += [first - second for first, second in pairs]
    return differences


@cache
def tropical_indices(folder):
    """Each run's monthly indices, as one small field."""
    runs = load(folder, "control_pmip_indices").transpose("run", ...)
    runs = [run.dropna("index", how="all").dropna("time") for run in runs]
    return [without_drift(run) for run in runs if run.size]


def _centuries(runs, steps=100):
    return [window for run in runs for window in windows(run, steps)]


def _with_halves(data):
    return [data, *windows(data, len(data) // 2)]


UNFORCED = {
    "global means, CMIP5, 100 years": lambda folder: [
        Case(window, {}) for window in _centuries(global_means(folder, "cmip5"))
    ],
    "global means, LongRunMIP, 100 years": lambda folder: [
        Case(window, {}) for window in _centuries(global_means(folder, "longrunmip"))
    ],
    "gyre, 50 and 100 years": lambda folder: [
        Case(window, {}) for length in (50, 100) for window in windows(gyre(folder), length, 15)
    ],
    "member differences, 55 and 110 years": lambda folder: [
        Case(window, {"weights": area(window)})
        for difference in member_differences(folder)
        for window in _with_halves(difference)
    ],
    "tropical indices together, 100 years of months": lambda folder: [
        Case(window, {"season": 12}) for window in _centuries(tropical_indices(folder), 1200)
    ],
    "tropical indices singly, 50 years of months": lambda folder: [
        Case(window[:, number % window.shape[1]], {"season": 12})
        for number, window in enumerate(_centuries(tropical_indices(folder), 600))
    ],
    "rainfall, 50 and 100 years": lambda folder: [
        Case(window, {"weights": area(window)})
        for window in _with_halves(without_drift(load(folder, "control_echam5_rain")))
    ],
}


@cache
def unforced(folder, name):
    return UNFORCED[name](folder)

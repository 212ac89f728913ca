"""Data and comparisons that several test files use."""

import json
from collections import Counter
from pathlib import Path

import dask.array as da
import iris_sample_data
import numpy as np
import xarray as xr

from xdms.datasets import add_step, field

ENGINES = ["numpy", "numba"]
AUTO = {"calibration": "auto", "n_resamples": 99, "rng": 0}
REFERENCE = json.loads(Path(__file__).with_name("reference-values.json").read_text())
#: Settings under which small arrays take the routes of large ones.
AS_IF_LARGE = {"xdms.step-bytes": 2000, "xdms.band-bytes": 6000, "xdms.hold-bytes": 0}


def sample_file(name):
    return Path(iris_sample_data.path, name)


def table(values):
    return xr.DataArray(values, dims=["time", "cell"])


def reference_data(case):
    if "file" in case:
        with xr.open_dataset(sample_file(case["file"])) as dataset:
            return dataset[case["variable"]].load()
    values = np.random.RandomState(case["seed"]).standard_normal((case["n"], case["p"]))
    values[case["tau"] :, : case["changed"]] += case["shift"]
    return table(values)


def grid(n=48, seed=0, calendar="standard", freq="YS"):
    """Temperatures on 6 × 6 cells, nine of which step up by 2 K after five eighths of the time."""
    data = add_step(field(n, 6, rng=seed), 2, at=n * 5 // 8, cells=9).rename(y="lat", x="lon")
    times = xr.date_range("1960", periods=n, freq=freq, calendar=calendar)
    data = data.assign_coords(time=times, lat=np.linspace(-50, 50, 6), lon=np.arange(6) * 20.0)
    return data.rename("tas").assign_attrs(units="K")


def red_noise(time, cells, seed, phi=0.0):
    """Independent AR(1) series of unit variance, at the given dates or over so many years."""
    time = xr.date_range("1900", periods=time, freq="YS") if isinstance(time, int) else time
    values = np.hstack(
        [field(len(time), 1, 0, phi, rng=[seed, j]).values[:, 0] for j in range(cells)]
    )
    return xr.DataArray(values, {"time": time}, ["time", "cell"])


def stepped(data, size, at):
    return data + size * (data.time >= data.time[at].values)


def count_alarms(draw, draws, **options):
    return sum(draw(seed).dms.test(**AUTO, **options).pvalue <= 0.05 for seed in range(draws))


def flags(result):
    pairs = zip(result.flags.flag_masks, result.flags.flag_meanings.split(), strict=True)
    return {meaning for mask, meaning in pairs if int(result.flags) & mask}


SERIES = [f"{cells}_{own}" for cells in ("rising", "falling", "overall") for own in ("mean", "fit")]


def without_series(result):
    """Less the trends and the means over cells, which follow the data's units and offsets."""
    return result.drop_vars([*SERIES, *(name for name in result if "_trend" in name)])


def assert_same(result, expected, names=None, rtol=1e-9):
    """Compare values, whatever the labels and the order of dimensions."""
    result, expected = result.compute(), expected.compute()
    for name in names or [name for name in expected if name != "change_time"]:
        # A Dataset's result has its variable's name before each size.
        (found,) = [name] if name in result else [key for key in result if key.endswith(f"_{name}")]
        values = result[found].transpose(*expected[name].dims)
        if values.dtype.kind in "MO":
            np.testing.assert_array_equal(values, expected[name], err_msg=name)
            continue
        np.testing.assert_allclose(values, expected[name], rtol=rtol, atol=rtol, err_msg=name)


def tasks_needed(result):
    """The tasks behind a lazy p-value. Dask's `cull` at times keeps a layer that nothing needs."""
    pvalue = result.pvalue.data
    graph, needed, stack = dict(pvalue.dask), {}, list(pvalue.__dask_keys__())
    while stack:
        if (key := stack.pop()) not in needed:
            needed[key] = graph[key]
            stack += graph[key].dependencies
    return needed


def scalars(result):
    return [name for name in result if not result[name].ndim and name != "change_time"]


class Store:
    """An array that counts how often each chunk is read, and can fail on one."""

    def __init__(self, data, broken=None):
        self.data, self.broken, self.reads = data, broken, Counter()
        self.shape, self.dtype, self.ndim = data.shape, data.dtype, data.ndim

    def __getitem__(self, key):
        corner = tuple(side.start for side in key)
        self.reads[corner] += 1
        if corner == self.broken:
            raise OSError("bad sector")
        return self.data.values[key]

    def open(self, chunks):
        meta = np.empty((0,) * self.ndim, self.dtype)
        return self.data.copy(data=da.from_array(self, chunks, name=False, meta=meta))

"""Peak memory of the whole process, each case in a process of its own."""

import dask.array as da
import numpy as np
import xarray as xr

from tests.benchmarks.timing import in_new_process, peak_megabytes
from tests.report import header, row


def lazy(shape, work=lambda data: data, **options):
    array = da.random.default_rng(0).random(shape, chunks=(1, -1, -1), dtype="f4")
    data = xr.DataArray(array, dims=["time", "lat", "lon"])
    work(data).dms.test(**options).compute()
    return array.nbytes / 1e6, peak_megabytes()


def anomaly(shape):
    return lazy(shape, lambda data: data - data.mean("time"))


def rolling(shape):
    return lazy(shape, lambda data: data.rolling(time=3).mean())


def bootstrap(shape):
    return lazy(shape, calibration="bootstrap", n_resamples=19)


def long_record(shape):
    return lazy(shape, calibration="bootstrap")


def loaded(shape):
    data = xr.DataArray(np.random.default_rng(0).standard_normal(shape), dims=["time", "cell"])
    data[:, :100].dms.test(engine="numba")  # loads the compiled kernels
    before = peak_megabytes()
    data.dms.test(engine="numba")
    return data.nbytes / 1e6, peak_megabytes() - before


def main():
    header("work", "input (MB)", "peak (MB)")
    for name, function, shape in [
        ("500 × 102,400 in memory, beyond the input", loaded, (500, 102_400)),
        ("2,000 × 500 × 1,000, one-step chunks", lazy, (2_000, 500, 1_000)),
        ("20,000 × 500 × 1,000", lazy, (20_000, 500, 1_000)),
        ("2,000 × 500 × 1,000, as a lazy anomaly", anomaly, (2_000, 500, 1_000)),
        ("2,000 × 500 × 1,000, as a lazy rolling mean", rolling, (2_000, 500, 1_000)),
        ("bootstrap (19 resamples), 2,000 × 500 × 1,000", bootstrap, (2_000, 500, 1_000)),
        ("bootstrap (499 resamples), 20,000 × 16 × 16", long_record, (20_000, 16, 16)),
    ]:
        row(name, *(f"{value:,.0f}" for value in in_new_process(function, shape)))


if __name__ == "__main__":
    main()

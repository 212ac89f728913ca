"""Ensembles and the kinds of change, beside the test of the mean on the same values."""

import dask
import dask.array as da
import xarray as xr

from tests.benchmarks.timing import in_new_process, peak_megabytes, side_by_side
from tests.report import header, row
from xdms.datasets import field

AUTO = {"calibration": "auto", "rng": 0, "engine": "numba"}
MONTHS = xr.date_range("1980", periods=480, freq="MS")
OPTIONS = {
    '`kind="covariance"`': {"kind": "covariance"},
    '`kind="season"`': {"kind": "season"},
    "`member_dim=`": {"member_dim": "member"},
}


def labelled(values):
    return xr.DataArray(values, dims=["time", "member", "cell"], coords={"time": MONTHS})


def ratio(side, options):
    """Without `member_dim`, the members are more cells."""
    data = labelled(field(480, side, 1, 0.3, rng=0).values.reshape(480, 4, -1))
    mean, other = side_by_side(
        lambda: data.dms.test(**AUTO), lambda: data.dms.test(**AUTO, **options), repeats=1
    )
    return other / mean


def peak(cells, options):
    values = da.random.default_rng(0).standard_normal((480, 4, cells // 4), chunks=(-1, 1, 2500))
    with dask.config.set({"xdms.hold-bytes": 0}):  # as for large input
        labelled(values).dms.test(**AUTO, **options, n_resamples=19).compute()
    return peak_megabytes()


def main():
    times = (f"time / the mean's, {cells} cells" for cells in ("144", "4,096"))
    header("480 months", *times, "peak (MB), 30,000 cells", "90,000")
    for name, options in OPTIONS.items():
        ratios = [f"{ratio(side, options):.1f}" for side in (12, 64)]
        peaks = [in_new_process(peak, cells, options) for cells in (30_000, 90_000)]
        row(name, *ratios, *(f"{own:,.0f}" for own in peaks))


if __name__ == "__main__":
    main()

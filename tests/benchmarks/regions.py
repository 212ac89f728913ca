"""Peak memory of `regions` on two worker processes, as the field grows."""

import dask.array as da
import xarray as xr
from distributed import Client, LocalCluster

from tests.benchmarks.timing import in_new_process, peak_megabytes
from tests.report import header, row


def peaks(rows):
    """Return the peak megabytes of the client and of the larger worker, for `rows` × 100 cells."""
    values = da.random.default_rng(0).standard_normal((256, rows, 100), chunks=(-1, 10, -1))
    data = xr.DataArray(values, dims=["time", "y", "x"])
    data[128:, :10, :10] += 2
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with LocalCluster(**settings, dashboard_address=None) as cluster, Client(cluster) as client:
        assert data.dms.regions(rng=0, n_resamples=99, engine="numba").n_regions
        return peak_megabytes(), max(client.run(peak_megabytes).values())


def main():
    in_new_process(peaks, 20)  # compiles the kernels
    header("cells of 256 steps", "client (MB)", "worker (MB)")
    for rows in (80, 320):
        client, worker = in_new_process(peaks, rows)
        row(f"{100 * rows:,}", f"{client:.0f}", f"{worker:.0f}")


if __name__ == "__main__":
    main()

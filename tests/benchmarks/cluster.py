"""Runs on a LocalCluster of two worker processes with 1 GB each."""

import os
import signal
import time
from collections import Counter

import dask.array as da
import xarray as xr
from distributed import Client, LocalCluster, get_task_stream

import tests.benchmarks.timing  # noqa: F401  (silences the assumption warnings)
from tests.report import header, row


def archive(steps):
    array = da.random.default_rng(0).random((steps, 500, 500), chunks=(4, -1, -1), dtype="f4")
    return xr.DataArray(array, dims=["time", "lat", "lon"])


def seconds_busy(tasks):
    """For each worker, the time in which it computed. Spans that overlap count once."""
    spans = [
        (span["start"], span["stop"], task["worker"])
        for task in tasks
        for span in task["startstops"]
        if span["action"] == "compute"
    ]
    busy, until = Counter(), Counter()
    for start, stop, worker in sorted(spans):
        busy[worker] += max(0, stop - max(start, until[worker]))
        until[worker] = max(until[worker], stop)
    return busy


def run(client, name, data, expected, disturb=None, **options):
    result, start = data.dms.test(**options), time.perf_counter()
    with get_task_stream(client) as stream:
        future = client.compute(result)
        if disturb:
            disturb(client)
        computed = future.result()
    seconds, busy = time.perf_counter() - start, seconds_busy(stream.data)
    xr.testing.assert_allclose(computed, expected, rtol=1e-9)
    shares = ", ".join(f"{share / seconds:.0%}" for share in busy.values())
    row(name, f"{data.nbytes / 1e9:.0f}", f"{seconds:.0f}", shares, "yes")


def kill_a_worker(client):
    """Once the second pass is under way."""

    def scanning(dask_scheduler):
        tasks = dask_scheduler.tasks.values()
        return any("scan" in str(task.key) and task.state == "memory" for task in tasks)

    victim, deadline = next(iter(client.run(os.getpid).values())), time.monotonic() + 120
    while not client.run_on_scheduler(scanning):
        assert time.monotonic() < deadline, "the second pass never started"
        time.sleep(0.1)
    os.kill(victim, signal.SIGKILL)


def main():
    small, large = archive(2_000), archive(20_000)
    anomaly = small - small.mean("time")
    expected = [data.dms.test().compute(scheduler="threads") for data in (small, large, anomaly)]
    bootstrap = {"calibration": "bootstrap", "n_resamples": 19, "rng": 0}
    expected.append(small.dms.test(**bootstrap).compute(scheduler="threads"))
    settings = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": "1GB", "host": "127.0.0.1"}
    with LocalCluster(**settings, dashboard_address=None) as cluster, Client(cluster) as client:
        header("run", "input (GB)", "seconds", "workers busy", "same as threads")
        run(client, "plain", small, expected[0])
        run(client, "ten times the cluster's memory", large, expected[1])
        run(client, "as a lazy anomaly", anomaly, expected[2])
        run(client, "a worker killed in the second pass", small, expected[0], kill_a_worker)
        run(client, "bootstrap (19 resamples), regrouped", small, expected[3], **bootstrap)


if __name__ == "__main__":
    main()

"""On a LocalCluster of worker processes. `tests/benchmarks/cluster.py` has the large runs."""

import json
import os
import signal
import sys

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster

from tests.execute.test_schedulers import check_warnings
from tests.helpers import AS_IF_LARGE, SERIES, assert_same, grid, without_series
from xdms._cli import main
from xdms._execute import Immediate
from xdms._execute.layout import Layout
from xdms._shared import progress

DATA = grid()
BOOTSTRAP = {"calibration": "bootstrap", "n_resamples": 19, "rng": 0}


@pytest.fixture(scope="module")
def client():
    settings = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": "1GB", "host": "127.0.0.1"}
    with LocalCluster(**settings, dashboard_address=None) as cluster, Client(cluster) as client:
        yield client


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, BOOTSTRAP])
@pytest.mark.parametrize(
    "prepare",
    [
        lambda x: x,
        lambda x: x.persist(),
        lambda x: x.persist() - x.mean("time"),
        lambda x: x.copy(data=x.data.rechunk((20, 2, 3), method="p2p")),
    ],
    ids=["plain", "persisted", "anomaly", "peer-to-peer"],
)
def test_same_as_in_memory(client, prepare, options):
    with dask.config.set(AS_IF_LARGE):
        result = prepare(DATA.chunk(time=5)).dms.test(**options)
    assert_same(result, without_series(DATA.dms.test(**options)))
    assert_same(result, prepare(DATA.chunk(time=5)).compute().dms.test(**options), SERIES)


def test_segment(client):
    expected = DATA.dms.segment(**BOOTSTRAP)
    with dask.config.set(AS_IF_LARGE):
        result = DATA.chunk(time=24).persist().dms.segment(**BOOTSTRAP)
    assert_same(result, expected, ["change_index", "pvalue", "segment_mean"])


def test_warnings_and_error_filters(client):
    check_warnings()


def test_progress(client, capsys, monkeypatch):
    monkeypatch.setattr(progress, "PATIENCE", 0)
    with dask.config.set({"xdms.progress": True}):
        DATA.chunk(time=5).dms.test().compute()
    assert "xdms: scan" in capsys.readouterr().err


@pytest.mark.filterwarnings("error:Sending large graph")
def test_large_values_do_not_travel_in_the_graph(client):
    large = np.ones(2 * 10**6)
    with dask.config.set(AS_IF_LARGE):
        run = Immediate(Layout((DATA.chunk().data,), 0))
        total = run.reduce("sum", lambda block, a, b: a.sum() + b.sum(), large, b=2 * large)
    assert total == 3 * large.size


def test_command_line(client, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    DATA.to_netcdf(tmp_path / "a.nc")
    address = client.scheduler.address
    assert main(["test", str(tmp_path / "a.nc"), "--json", "--scheduler", address]) == 0
    out, err = capsys.readouterr()
    assert json.loads(out)["change_index"] == 30
    assert "Completed" in err


def test_a_worker_dies_in_the_second_pass(client, tmp_path):
    def die_on_second_read(chunk, block_id=None):
        if block_id[0] == 6:
            count = len(list(tmp_path.iterdir()))
            (tmp_path / str(count)).touch()
            if count == 1:
                os.kill(os.getpid(), signal.SIGKILL)
        return chunk

    chunks = DATA.chunk(time=5).data
    data = DATA.copy(data=chunks.map_blocks(die_on_second_read, meta=DATA.values[:0, :0, :0]))
    assert_same(data.dms.test(), DATA.dms.test())
    assert len(list(tmp_path.iterdir())) >= 3

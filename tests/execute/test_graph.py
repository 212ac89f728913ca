"""Laziness, reads, memory and the shape of the graph."""

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from dask.utils import key_split

from tests.helpers import AS_IF_LARGE, Store, assert_same, grid, table, tasks_needed
from xdms import baselines

DATA = grid()
BOOTSTRAP = {"calibration": "bootstrap", "n_resamples": 19, "rng": 0}


def refuse(*args, **kwargs):
    raise AssertionError("something was computed")


@pytest.mark.parametrize("options", [{}, BOOTSTRAP | {"season": 4, "trend": True, "gaps": "keep"}])
def test_the_call_computes_nothing(options):
    store = Store(grid(calendar="360_day"))
    data = store.open((5, 3, 3))
    data = data.assign_coords(depth=data[0].drop_vars("time"))
    with dask.config.set(scheduler=refuse):
        results = [data.dms.test(weights=abs(data[0]), **options)]
        results += [test(data) for test in (baselines.wzwy, baselines.yc, baselines.lzzl)]
        assert all(
            variable.chunks is not None for result in results for variable in result.values()
        )
    assert not store.reads


@pytest.mark.parametrize("settings", [{}, AS_IF_LARGE, AS_IF_LARGE | {"xdms.series-bytes": 0}])
@pytest.mark.parametrize(
    ("chunks", "reads"), [((48, 2, 3), 1), ((1, 6, 6), 2), ((12, 6, 6), 2), ((7, 4, 3), 2)]
)
def test_reads_of_each_chunk(chunks, reads, settings):
    store = Store(DATA)
    data = store.open(chunks)
    with dask.config.set(settings):
        result, expected = data.dms.test(), DATA.dms.test()
        assert_same(result.drop_vars("field_shift"), expected.drop_vars("field_shift"))
        assert len(store.reads) == data.data.npartitions
        assert set(store.reads.values()) == {reads}
        store.reads.clear()
        assert_same(result, expected)
    # `field_shift` reads large input again, but only beside the date, which is at step 30.
    again = {corner[0] for corner, count in store.reads.items() if count > reads}
    assert max(store.reads.values()) <= reads + ("xdms.series-bytes" in settings)
    assert all(start <= 30 <= start + chunks[0] for start in again)


@pytest.mark.parametrize(
    ("settings", "chunks", "reads"),
    [
        ({}, (1, 6, 6), 1),
        (AS_IF_LARGE | {"xdms.spill-bytes": 0}, (48, 2, 3), 5),
        (AS_IF_LARGE, (1, 6, 6), 1),
    ],
)
def test_the_bootstrap_reads_each_chunk_once_or_for_each_pass(settings, chunks, reads):
    store = Store(DATA)
    with dask.config.set(settings):
        assert_same(store.open(chunks).dms.test(**BOOTSTRAP), DATA.dms.test(**BOOTSTRAP))
    assert set(store.reads.values()) == {reads}


def test_segment_reads_do_not_grow_with_the_windows():
    counts = []
    for shortest in (16, 8):
        store = Store(DATA)
        with dask.config.set(AS_IF_LARGE | {"xdms.spill-bytes": 0}):
            assert store.open((48, 2, 3)).dms.segment(min_window=shortest).n_changes == 1
        counts.append(max(store.reads.values()))
    assert counts[0] == counts[1] <= 10


LAZY_WORK = {
    "anomaly": lambda x: x - x.mean("time"),
    "standardised": lambda x: (x - x.mean("time")) / x.std("time"),
    "change of anomaly": lambda x: (x - x[:30].mean("time")).diff("time"),
    "less the field's mean": lambda x: x - x.mean(["lat", "lon"]),
    "monthly anomaly": lambda x: x.groupby("time.month") - x.groupby("time.month").mean(),
    "resampled": lambda x: x.resample(time="QS").mean(),
    "rolling": lambda x: x.rolling(time=3).mean(),
    "rechunked": lambda x: x.chunk(time=1, lat=2) if x.chunks else x,
    "persisted": lambda x: (2 * x).persist(),
}


@pytest.mark.parametrize("options", [{}, BOOTSTRAP])
@pytest.mark.parametrize("chunks", [{"time": 10}, {"time": 32, "lat": 3}, {"lat": 1, "lon": 3}])
@pytest.mark.parametrize("name", LAZY_WORK)
@pytest.mark.slow
def test_input_that_is_lazy_work(name, chunks, options):
    data = grid(96, freq="MS")
    with dask.config.set(AS_IF_LARGE):
        result = LAZY_WORK[name](data.chunk(chunks)).dms.test(**options)
    assert_same(result, LAZY_WORK[name](data).dms.test(**options))


def test_empty_chunks_and_an_unoptimised_graph():
    data = DATA.chunk(time=(0, 20, 0, 28, 0), lat=(0, 6))
    with dask.config.set({"optimization.fuse.active": False}):
        assert_same((data + 0).dms.test(), DATA.dms.test())


@pytest.mark.parametrize("options", [{}, BOOTSTRAP])
def test_an_unreadable_chunk_fails_every_variable(options):
    result = Store(DATA, broken=(40, 3, 0)).open((5, 3, 6)).dms.test(**options)
    for name in ("pvalue", "cell_shift", "n_times"):
        with pytest.raises(OSError, match="bad sector"):
            result[name].compute()


def noise(steps, cells=2000):
    return table(da.random.default_rng(0).random((steps, cells), chunks=(1, -1)))


def test_no_single_chain_and_tasks_linear_in_chunks():
    sizes = []
    for steps in (400, 4000):
        with dask.config.set({"xdms.step-bytes": 1, "xdms.threads": 20}):
            graph = tasks_needed(noise(steps, 10).dms.test())
        depth = {}
        for key in dask.core.toposort(graph):
            depth[key] = 1 + max((depth[d] for d in graph[key].dependencies), default=0)
        assert max(depth.values()) < len(graph) / 15
        sizes.append(len(graph))
    assert sizes[1] < 10.5 * sizes[0]
    assert {"dms-moments", "dms-scan", "dms-pvalues"} <= set(map(key_split, graph))


def most_results_held(result, kind=object):
    """Run all ready tasks at once, round after round: the furthest that dask could run ahead."""
    graph = tasks_needed(result)
    needs = {key: set(task.dependencies) for key, task in graph.items()}
    users = dask.core.reverse_dict(needs)
    ready, held, most = [key for key in graph if not needs[key]], {}, 0
    while ready:
        held.update({key: graph[key](held) for key in ready})
        most = max(most, sum(v is not None and isinstance(v, kind) for v in held.values()))
        done, ready = ready, []
        for key in done:
            for needed in graph[key].dependencies:
                users[needed].remove(key)
                if not users[needed]:
                    del held[needed]
            for user in users[key]:
                needs[user].remove(key)
                if not needs[user]:
                    ready.append(user)
    assert not any(needs.values()), "some tasks wait for each other"
    return most


@pytest.mark.slow
@pytest.mark.parametrize("work", [lambda x: x, lambda x: x - x.mean("time")])
def test_what_is_held_does_not_grow_with_the_record(work):
    with dask.config.set({"xdms.step-bytes": 64_000, "xdms.threads": 2}):
        short, long = (most_results_held(work(noise(n, 40_000)).dms.test()) for n in (40, 200))
    assert long <= short + 15


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in LAZY_WORK if name != "persisted"])
def test_what_lazy_work_holds_does_not_grow_with_the_record(name):
    def held(years):
        with dask.config.set({"xdms.step-bytes": 1, "xdms.threads": 2}):
            data = grid(12 * years, freq="MS").chunk(time=12)
            unread = data.copy(data=da.random.default_rng(0).random(data.shape, chunks=data.chunks))
            return most_results_held(LAZY_WORK[name](unread).dms.test(engine="numba"))

    # Holding the input would add one result a year. Work that cuts each year up needs fewer years.
    years = {"rechunked": 16, "resampled": 30, "rolling": 50}.get(name, 100)
    assert held(2 * years) < held(years) + years / 2


def test_the_chunks_held_do_not_grow_with_the_grid():
    def held(n_chunks):
        data = table(da.random.default_rng(0).random((20, 5 * n_chunks), chunks=(-1, 5)))
        with dask.config.set({"xdms.threads": 2}):
            return most_results_held((data - data.mean("cell")).dms.test(), np.ndarray)

    assert held(200) < held(100) + 50


@pytest.mark.parametrize(
    ("prepare", "tasks"),
    [
        (lambda maps, tiles: tiles, 4 * 10),
        (lambda maps, tiles: tiles.where(maps[0] < 0.9), 4 * 10),
        (lambda maps, tiles: maps.chunk(cell=10), 4 * 40),
    ],
    ids=["stored as tiles", "masked", "cut from maps"],
)
def test_a_task_brings_no_more_than_its_budget_into_memory(prepare, tasks):
    tiles = table(da.random.default_rng(1).random((80, 40), chunks=(1, 10)))
    # 80 doubles are eight steps of a tile, or two steps of a map.
    with dask.config.set({"xdms.step-bytes": 80 * 8, "xdms.threads": 2}):
        graph = tasks_needed(prepare(noise(80, 40), tiles).dms.test())
    assert sum(key_split(key) == "dms-moments" for key in graph) == tasks


def test_shared_work_is_offered_to_every_worker():
    """A cluster runs a task beside an argument, so a gate must not be the only one."""
    data = noise(200, 10)
    with dask.config.set({"xdms.threads": 8}):
        graph = tasks_needed((data - data.mean("time")).dms.test())
    inputs = [task for key, task in graph.items() if key_split(key) == "dms-input"]
    roots = {key for task in inputs for key in task.dependencies if not graph[key].dependencies}
    assert sum(key_split(key) == "dms-wait" for key in roots) >= 8


def test_a_lazy_result_is_the_same_each_time():
    result = DATA.chunk(time=10).dms.test(calibration="permutation", n_resamples=19)
    xr.testing.assert_identical(result.compute(), result.compute(scheduler="sync"))
    again = DATA.dms.test(calibration="permutation", n_resamples=19, rng=int(result.attrs["seed"]))
    np.testing.assert_allclose(again.z_sum, result.z_sum)

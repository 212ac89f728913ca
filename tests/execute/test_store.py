"""A pass can leave arrays with its block, and a later pass may find them there."""

import gc
import pickle
import weakref
from dataclasses import astuple, dataclass

import dask
import dask.array as da
import numpy as np
import pytest

from xdms._execute import Deferred, Immediate, Review
from xdms._execute.layout import Layout
from xdms._execute.whole_series import spool
from xdms._shared.types import Additive, Block, Outcome, Spec

VALUES = np.random.default_rng(0).normal(size=(3, 40, 900))  # (entry, time, cell)
ENTRY_BYTES = VALUES[0].nbytes
INPUTS = {
    "in memory": (None, {}),
    "held": ((1, 10, 900), {}),
    "held, with entries in one chunk": ((3, 10, 450), {}),
    "regrouped": ((1, 10, 900), {"xdms.hold-bytes": 0, "xdms.band-bytes": 80_000}),
    "read anew": ((1, 40, 300), {"xdms.hold-bytes": 0, "xdms.spill-bytes": 0}),
}


def layout_of(chunks, values=VALUES):
    return Layout((values if chunks is None else da.from_array(values, chunks),), 1)


@dataclass(frozen=True)
class Sums(Additive):
    total: float
    n_kept: int


def squares(block, *_):
    """Return the sum of the block's squares, and how many cells had them from the store."""
    kept = block.store and block.store.get("key", ["squares"])
    values = kept["squares"] if kept else block.values**2
    if block.store and not kept:
        block.store.put("key", {"squares": values})
    return Sums(values.sum(), block.weights.size if kept else 0)


def outcome(first, second):
    return Outcome({"early": first.n_kept, "late": second.n_kept, "sum": second.total})


def brief(outcome):
    return outcome


def no_warning(_):
    return None


def two_passes(layout, step=squares):
    run = Deferred(layout)
    first = run.reduce("first", step)
    outcomes = run.each("outcome", outcome, first, run.reduce("second", step, first))
    specs = dict.fromkeys(["early", "late", "sum"], Spec())
    return run.collect(outcomes, specs, layout.lazy, Review(brief, no_warning, UserWarning))


def check(result, n_kept):
    (result,) = dask.compute(result)
    np.testing.assert_allclose(result["sum"], (VALUES**2).sum(axis=(1, 2)))
    assert not result["early"].any()
    assert (result["late"] == n_kept).all()


@pytest.mark.parametrize("scheduler", ["threads", "sync"])
@pytest.mark.parametrize("name", INPUTS)
def test_a_later_pass_finds_what_an_earlier_one_left(name, scheduler):
    chunks, settings = INPUTS[name]
    with dask.config.set({**settings, "scheduler": scheduler}):
        check(two_passes(layout_of(chunks)), 900)
        for values, run in zip(VALUES, Immediate.of_batch(layout_of(chunks)), strict=True):
            assert run.reduce("first", squares).n_kept == 0
            assert astuple(run.reduce("second", squares)) == pytest.approx(((values**2).sum(), 900))


def test_each_computation_of_a_lazy_result_starts_empty():
    result = two_passes(layout_of((1, 10, 900)))
    assert result["sum"].name == two_passes(layout_of((1, 10, 900)))["sum"].name
    for lazy in (result, result, pickle.loads(pickle.dumps(result))):
        check(lazy, 900)


def test_another_process_keeps_nothing():
    def by_pickle(graph, keys, **_):
        return dask.local.get_sync(graph, keys, dumps=pickle.dumps, loads=pickle.loads)

    with dask.config.set(scheduler=by_pickle):
        check(two_passes(layout_of((1, 10, 900))), 0)


def test_arrays_beyond_the_memory_go_to_disk_if_it_takes_them(tmp_path, monkeypatch):
    def full(*_):
        raise OSError("No space left on device")

    with dask.config.set({"xdms.cache-bytes": 0, "temporary-directory": str(tmp_path)}):
        check(two_passes(layout_of(None)), 900)
        with dask.config.set({"xdms.spill-bytes": 0}):
            check(two_passes(layout_of(None)), 0)
        with dask.config.set({"temporary-directory": str(tmp_path / "missing")}):
            check(two_passes(layout_of(None)), 0)
        with monkeypatch.context() as patch:
            patch.setattr(spool._File, "append", full)
            check(two_passes(layout_of(None)), 0)
        monkeypatch.setattr(spool._File, "read", lambda _, start, size: bytes(size))
        check(two_passes(layout_of(None)), 0)


def test_an_entry_that_is_done_makes_room_for_the_next():
    room = {"xdms.cache-bytes": ENTRY_BYTES, "xdms.spill-bytes": 0, "scheduler": "sync"}
    with dask.config.set(room):
        check(two_passes(layout_of((1, 10, 900))), 900)
    with dask.config.set({**room, "xdms.cache-bytes": ENTRY_BYTES // 2}):
        late = two_passes(layout_of((1, 10, 900)))["late"].compute()
    assert ((late > 0) & (late <= 450)).all()


@pytest.mark.parametrize("chunks", [None, (1, 10, 900)])
def test_nothing_is_kept_once_the_call_is_over(chunks):
    kept = []

    def leave(block, *_):
        values = block.values + 1
        block.store.put("key", {"values": values})
        kept.append(weakref.ref(values))
        return Sums(0, 0)

    gc.disable()
    try:
        result = two_passes(layout_of(chunks), leave)
        dask.compute(result)
        Immediate(layout_of(chunks).entry((0,))).reduce("leave", leave)
        assert kept
        assert all(reference() is None for reference in kept)
    finally:
        gc.enable()


@pytest.mark.parametrize("memory", [0, "1MiB"])
def test_arrays_come_back_as_they_were_and_cannot_be_changed(memory):
    grid = np.arange(12.0).reshape(3, 4)
    arrays = {"c": grid.copy(), "f": grid.T.copy("F"), "cut": grid[:, ::2], "mask": grid > 4}
    arrays |= {"empty": np.empty((3, 0)), "scalar": np.array(2, np.int8)}

    def leave(block: Block):
        assert block.cut(slice(1)).store is None
        block.store.put("key", arrays)
        assert block.store.get("other", ["c"]) is None
        assert list(block.store.get("key", ["mask"])) == ["mask"]
        return [block.store.get("key", arrays)]

    with dask.config.set({"xdms.cache-bytes": memory}):
        (back,) = Immediate(Layout((VALUES[0, :, :5],), 0)).gather("leave", leave)
    for name, values in arrays.items():
        np.testing.assert_array_equal(back[name], values, strict=True)
        assert not back[name].flags.writeable
        assert not values.flags.writeable
    assert back["f"].flags.f_contiguous

"""Which engine runs, and what happens when numba or its cache is not there."""

import sys
from collections import defaultdict
from importlib import import_module, reload
from types import SimpleNamespace

import numba
import numpy as np
import pytest

from xdms import _engines
from xdms._engines import Kernels, Workload, choice
from xdms._shared import progress

SOURCE = """
from xdms._engines.jit import entry, strict

@strict
def _pick(x):
    return x[0]

@entry
@strict
def first(x):
    return _pick(x)
"""
DOUBLE, SINGLE = (frozenset([Kernels("toy", single)]) for single in (False, True))


@pytest.fixture
def toy(tmp_path, monkeypatch):
    """A method with one kernel, never used before."""
    (tmp_path / "toy").mkdir()
    (tmp_path / "toy" / "engine_numba.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(choice, "_asked", defaultdict(float))
    choice._repays_lazily.cache_clear()
    yield import_module("toy.engine_numba")
    del sys.modules["toy.engine_numba"], sys.modules["toy"]


def engine(seconds, kernels=DOUBLE, lazy=False, workers=True):
    return _engines.choose(
        _engines.settle(None, Workload(kernels, seconds, lazy), lambda _: workers)
    )


def test_small_calls_do_not_compile_until_they_add_up(toy):
    chosen = [engine(0.1) for _ in range(200)]
    assert set(chosen[:50]) == {"numpy"}
    assert set(chosen[150:]) == {"numba"}


def test_compiled_kernels_are_used_for_their_own_precision(toy):
    toy.first(np.ones(1))
    assert (engine(0.001), engine(0.001, SINGLE)) == ("numba", "numpy")
    reload(toy)  # now they are only on disk
    assert (engine(0.001), engine(2)) == ("numpy", "numba")


def test_equal_lazy_calls_choose_alike(toy):
    assert engine(2, lazy=True) == "numpy"
    toy.first(np.ones(1))
    assert {engine(2, lazy=True) for _ in range(20)} == {"numpy"}
    assert (engine(100, lazy=True), engine(100, lazy=True, workers=False)) == ("numba", "numpy")


def test_only_a_demand_for_numba_fails_where_it_is_missing(toy, monkeypatch):
    job = Workload(DOUBLE, 100, lazy=True)
    default, demanded = (_engines.settle(name, job, lambda _: True) for name in (None, "numba"))
    monkeypatch.setitem(sys.modules, "numba", None)
    monkeypatch.setattr(choice, "_has_numba", choice._has_numba.__wrapped__)
    assert _engines.load("xdms._paper", default).__name__.endswith("engine_numpy")
    with pytest.raises(ImportError, match=r"xdms\[fast\]"):
        _engines.load("xdms._paper", demanded)


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_is_rebuilt(toy, tmp_path, suffix):
    toy.first(np.ones(1))
    for file in tmp_path.rglob(f"*.{suffix}"):
        file.write_bytes(file.read_bytes()[:40])
    for _ in range(3):  # without the cache, to fill it, and from it
        assert reload(toy).first(np.ones(1)) == 1
    assert toy.first.__wrapped__.stats.cache_hits


def test_a_cache_that_cannot_be_written(toy, tmp_path):
    (tmp_path / "cache").rename(tmp_path / "gone")
    (tmp_path / "cache").write_text("a file where the folder was")
    assert toy.first(np.ones(1)) == 1


def test_only_a_compilation_is_announced(toy):
    notes = []
    token = progress.listener.set(SimpleNamespace(note=notes.append))
    toy.first(np.ones(1))
    reload(toy).first(np.ones(1))
    progress.listener.reset(token)
    assert len(notes) == 2  # one for each kernel, the first time
    assert "compiling" in notes[0]

"""The line of progress, and its estimate of the time that is left."""

import sys
from concurrent.futures import CancelledError

import dask
import numpy as np
import pytest

from tests.helpers import grid
from xdms._execute import Immediate
from xdms._execute.graph import tracking
from xdms._execute.layout import Layout
from xdms._shared import progress

DATA = grid()
CALLS = {
    "in memory": lambda: DATA.dms.test(engine="numpy"),
    "lazy": lambda: DATA.chunk(time=6).dms.test(engine="numpy").compute(),
    "resampled": lambda: DATA.dms.test(engine="numpy", calibration="permutation", n_resamples=19),
}


@pytest.fixture
def terminal(monkeypatch, capsys):
    """Call it for a terminal at which every call counts as long."""

    def sit_down():
        monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
        monkeypatch.setattr(progress, "PATIENCE", 0)
        monkeypatch.setattr(tracking, "_INTERVAL", 0)

    return sit_down


@pytest.mark.parametrize("call", CALLS)
def test_shown_at_a_terminal_and_then_erased(call, terminal, capsys):
    terminal()
    CALLS[call]()
    *_, last, blank, end = capsys.readouterr().err.split("\r")
    assert "100%" in last
    assert (blank, end) == (" " * len(last.rstrip()), "")


@pytest.mark.parametrize("call", CALLS)
def test_silent_in_logs_and_when_turned_off(call, terminal, capsys, monkeypatch):
    monkeypatch.setattr(progress, "PATIENCE", 0)
    CALLS[call]()
    terminal()
    with dask.config.set({"xdms.progress": False}):
        CALLS[call]()
    monkeypatch.setattr(progress, "PATIENCE", 1e6)  # and when the call is short
    CALLS[call]()
    assert not capsys.readouterr().err


def test_a_lazy_result_shows_it_each_time_unless_built_without(terminal, capsys):
    terminal()
    result = DATA.chunk(time=6).dms.test(engine="numpy")
    for _ in range(2):
        result.pvalue.compute()
        assert " left" in capsys.readouterr().err
    with dask.config.set({"xdms.progress": False}):
        result = DATA.chunk(time=6).dms.test(engine="numpy")
    result.compute()
    assert not capsys.readouterr().err


def test_kernels_move_the_line_and_stop_when_nobody_waits(terminal, capsys):
    listeners = []

    def kernel(block):
        listeners.append(progress.listener.get())
        progress.note("compiling")
        for _ in range(4):
            progress.advance(0.25)

    terminal()
    Immediate(Layout((np.ones((10, 3)),), 0)).reduce("work", kernel)
    text = capsys.readouterr().err
    assert all(part in text for part in ("compiling", "work 25%", "work 75%", "work 100%"))
    with pytest.raises(CancelledError):
        listeners[0].advance(0.1)


def test_without_tqdm_only_a_demand_for_progress_is_answered(terminal, capsys, monkeypatch):
    monkeypatch.setattr(progress, "_bar_class", lambda: None)
    terminal()
    CALLS["in memory"]()
    with pytest.warns(UserWarning, match=r"xdms\[progress\]"):
        assert DATA.dms.test(progress=True).pvalue < 0.05
    assert not capsys.readouterr().err

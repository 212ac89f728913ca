"""Ordinary web servers and settings. The server is our own, on 127.0.0.1."""

import functools
import http.server
import threading

import numba
import pytest

from tests.helpers import grid
from xdms._cli import main
from xdms._engines import choice
from xdms.datasets import field


class Handler(http.server.SimpleHTTPRequestHandler):
    """It sends whole files only. A name that is a number gets that status."""

    def do_GET(self):
        name = self.path[1:4]
        return self.send_error(int(name)) if name.isdigit() else super().do_GET()

    def log_message(self, *_):
        pass


@pytest.fixture
def url(tmp_path):
    handler = functools.partial(Handler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_a_large_file_from_a_server_without_ranges(url, tmp_path, capsys):
    field(40, 150, shift=2, rng=0).to_netcdf(tmp_path / "a.nc")
    assert main(["test", f"{url}/a.nc", "--engine", "numpy"]) == 0
    assert "starts at 20" in capsys.readouterr().out


@pytest.mark.parametrize(("status", "remedy"), [(503, "later"), (429, "later"), (403, "access")])
def test_a_status_is_named(url, status, remedy, capsys):
    assert main(["test", f"{url}/{status}.nc"]) == 1
    error = capsys.readouterr().err
    assert f"answered {status}" in error
    assert remedy in error


def test_numba_that_is_turned_off_counts_as_absent(monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    monkeypatch.setattr(choice, "_has_numba", choice._has_numba.__wrapped__)
    assert choice.choose(None) == "numpy"
    with pytest.raises(ValueError, match="NUMBA_DISABLE_JIT"):
        grid().dms.test(engine="numba")

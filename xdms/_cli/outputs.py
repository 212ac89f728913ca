"""Write results: to files, atomically and never over an input."""

import os
import re
import shutil
import tempfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import combinations
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import xarray as xr

from .._input.dimensions import find_time
from .._input.variables import select
from .._output.results import contents, netcdf3
from .._shared.extras import require
from . import saved, seals, signals


def _is_zarr(path: Path) -> bool:
    """Say whether an output's name asks for a Zarr store."""
    return path.suffix == ".zarr"


def _local_paths(source: Path | str) -> list[Path]:
    """Return the paths that an input may have on this machine. In a chain of URLs, see the last."""
    if isinstance(source, Path):
        return [source.resolve()]
    name = re.sub(r"^(file|local):(//(localhost(?=/))?)?", "", source.rpartition("::")[2])
    if "://" in name:
        return []
    # Readers differ on whether they decode %20 and cut off a #fragment.
    return [Path(text).expanduser().resolve() for text in (name, unquote(name.partition("#")[0]))]


def _check_writable(path: Path, may_be_store: bool) -> None:
    """Refuse a path that cannot be written. With `may_be_store`, it may be a Zarr store."""
    target = path.resolve()
    if not target.parent.is_dir():
        folder = target.parent if path.is_symlink() else path.parent
        raise FileNotFoundError(f"{folder} is not a folder. Create it first.")
    if target.is_dir() and not (may_be_store and saved.is_store(target)):
        raise ValueError(f"{path} is a folder, and not a result of xdms. Choose another path.")
    if target.exists() and not (target.is_dir() or target.is_file()):
        raise ValueError(f"{path} is a device or a pipe, not a file. Choose another path.")
    for place in (target, target.parent):
        if place.exists() and not os.access(place, os.W_OK):
            raise PermissionError(f"{place} is read-only. Change its mode, or choose another path.")


def _check_is_no_input(path: Path, sources: list[Path]) -> None:
    """Refuse a path that is one of the `sources`, lies in one, or holds one."""
    target = path.resolve()
    for source in sources:
        nested = target.is_relative_to(source) or source.is_relative_to(target)
        if nested or (target.exists() and target.samefile(source)):
            raise ValueError(f"{path} would write over the input {source}. Choose another path.")


def _check_figure_format(plot: Path) -> None:
    """Refuse a figure's name whose ending matplotlib cannot write."""
    canvas = require("matplotlib.backend_bases", "plot", "--plot").FigureCanvasBase
    if plot.suffix[1:].lower() not in (formats := canvas.get_supported_filetypes()):
        raise ValueError(f"--plot {plot}: end the name in one of .{', .'.join(formats)}.")


def check_targets(
    output: Path | None,
    plot: Path | None,
    inputs: Sequence[Path | str],
    csv: Path | None = None,
) -> None:
    """Refuse, before the computation, a path that cannot be written or that leads to an input."""
    given = {"--output": output, "--plot": plot, "--csv": csv}
    targets = {flag: path for flag, path in given.items() if path}
    for (flag, path), (other_flag, other_path) in combinations(targets.items(), 2):
        if path.resolve() == other_path.resolve():
            raise ValueError(f"{flag} and {other_flag} are both {path}. Choose two paths.")
    sources = [path for source in inputs for path in _local_paths(source) if path.exists()]
    for path in targets.values():
        _check_is_no_input(path, sources)
        _check_writable(path, may_be_store=path is output and _is_zarr(path))
    if output and _is_zarr(output):
        require("zarr", "io", "--output")
    if plot:
        _check_figure_format(plot)


def check_drawable(
    dataset: xr.Dataset, time_dim: str | None, feature_dim: Any, member_dim: str | None
) -> None:
    """Refuse, before the computation, to draw an input that gives a batch of tests."""
    batch = select(dataset, find_time(dataset, time_dim), feature_dim, member_dim).batch
    if several := [dim for dim in batch if dataset.sizes[dim] > 1 and dim != member_dim]:
        raise ValueError(
            f"--plot draws one test, and there is one for each {several[0]}. Add --feature-dim "
            f"{several[0]} to test them as one field, or save with --output and plot in Python."
        )


def _inherit_access(draft: Path, earlier: Path) -> None:
    """Give the new file the earlier one's mode, and its group and owner where that is allowed."""
    if draft.is_dir() != earlier.is_dir():
        return
    status = earlier.stat()
    with suppress(OSError, AttributeError):  # Windows has no chown
        os.chown(draft, -1, status.st_gid)
        os.chown(draft, status.st_uid, -1)
    with suppress(OSError):  # some mounted file systems have no modes
        shutil.copymode(earlier, draft)


def _atomically(path: Path, write: Callable[[Path], object]) -> None:
    """Have `write` make a draft, and put that in place of `path` only when it is complete.

    It goes to where `path` leads, so that a symbolic link stays one.
    """
    target = path.resolve()
    with (
        signals.held_back() as raise_if_ended,
        tempfile.TemporaryDirectory(prefix=".xdms-", dir=target.parent) as folder,
    ):
        draft, old = Path(folder, path.name), Path(folder, f"old-{path.name}")
        write(draft)
        raise_if_ended()
        if target.exists():
            _inherit_access(draft, target)
            # A folder cannot be renamed over another, so an earlier store steps aside first.
            if draft.is_dir():
                target.rename(old)
        try:
            draft.replace(target)
        except BaseException:
            if old.exists():
                old.rename(target)
            raise


def save(result: xr.Dataset, path: Path) -> None:
    """Save a result: as Zarr if the path ends in .zarr, and else as the best NetCDF installed."""
    result = contents.recorded(result)

    def write_store(draft: Path) -> None:
        result.to_zarr(saved.local_store(draft, read_only=False), consolidated=False)

    if _is_zarr(path):
        _atomically(path, write_store)
    elif engine := saved.netcdf4_engine():
        _atomically(path, lambda draft: result.to_netcdf(draft, engine=engine))
    else:
        _atomically(path, lambda draft: netcdf3.fitted(result).to_netcdf(draft, engine="scipy"))


def draw(result: xr.Dataset, path: Path) -> None:
    """Save a result's figure, sealed so that a later run knows that it may replace it."""
    require("matplotlib", "plot", "--plot").use("agg")
    figure = result.dms.plot()

    def write_figure(draft: Path) -> None:
        figure.savefig(draft, dpi=200, **seals.save_options(draft.suffix))
        draft.write_bytes(seals.sealed(draft.read_bytes()))

    _atomically(path, write_figure)


def write_text(text: str, path: Path) -> None:
    """Save text as UTF-8."""
    _atomically(path, lambda draft: draft.write_text(text, encoding="utf-8"))

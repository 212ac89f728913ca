"""Decide whether an existing output may be replaced: only if xdms wrote all that is in it.

Each function that inspects an output returns what speaks against replacing it, as the end of a
sentence about that output, or None if nothing does.
"""

import csv
import math
import re
import warnings
from collections.abc import Callable, Collection
from functools import partial
from pathlib import Path

import xarray as xr

from .._output.results import contents
from .._output.text import listed
from .._output.words import table
from .._shared.flags import Flag, meaning
from . import saved, seals

_NO_RESULT = "is not a result of xdms"
#: The files that describe a group and an array, in formats 3 and 2 of Zarr.
_GROUP_FILES = ("zarr.json", ".zgroup", ".zattrs", ".zmetadata")
_ARRAY_FILES = ("zarr.json", ".zarray", ".zattrs")
#: Such as c/0/1 or c in format 3, and 0.1 in format 2.
_CHUNK_KEY = re.compile(r"c|(c[./])?\d+([./]\d+)*")


def _holding(foreign: list[str]) -> str | None:
    """Return the objection to an output that holds these `foreign` things, if there are any."""
    if not foreign:
        return None
    return f"holds what xdms is not known to have written: {listed(foreign)}"


def _is_chunk(key: str, array: xr.Variable) -> bool:
    """Return whether a path within an array's folder names one of its chunks."""
    if not _CHUNK_KEY.fullmatch(key):
        return False
    position = [int(number) for number in re.findall(r"\d+", key)]
    if not array.ndim:
        return position in ([], [0])
    lengths = zip(array.shape, array.encoding["chunks"], strict=True)
    counts = [math.ceil(size / max(length, 1)) for size, length in lengths]
    return len(position) == len(counts) and all(
        index < count for index, count in zip(position, counts, strict=True)
    )


def _belongs_to_store(path: Path, store: Path, root: xr.Dataset) -> bool:
    """Return whether a path in a store is part of the root group or of one of its arrays."""
    name, *within = path.relative_to(store).parts
    if path.is_symlink():
        return False
    if name not in root.variables:
        return name in _GROUP_FILES and path.is_file()
    key = "/".join(within)
    if path.is_dir():
        return not key or _CHUNK_KEY.fullmatch(key) is not None
    return key in _ARRAY_FILES or _is_chunk(key, root.variables[name])


def _foreign_in_store(store: Path, root: xr.Dataset) -> list[str]:
    """Describe the first group, folder or file that is no part of the root group's arrays."""
    folders = [store]
    while folders:
        for path in sorted(folders.pop().iterdir()):
            if not _belongs_to_store(path, store, root):
                return [repr(path.relative_to(store).as_posix())]
            if path.is_dir():
                folders.append(path)
    return []


def _groups_in_file(file: Path) -> list[str]:
    """Describe the groups below the root of a NetCDF file."""
    if (engine := saved.netcdf4_engine()) is None:  # so the file is NetCDF-3, which has none
        return []
    with warnings.catch_warnings():
        # netCDF4 only warns of a variable whose type it cannot read, and leaves it out.
        warnings.filterwarnings("error", ".*unsupported.*skipping")
        groups = xr.open_groups(file.absolute(), engine=engine, decode_cf=False)
    for group in groups.values():
        group.close()
    return [f"the group {name!r}" for name in groups if name != "/"]


def _inspect_result(path: Path) -> str | None:
    """Return what speaks against replacing a NetCDF file or a Zarr store."""
    if not saved.holds_result(path):
        return _NO_RESULT
    with saved.open_root(path, decode_cf=False) as root:
        foreign = contents.additions(root)
        if path.is_dir():
            return _holding(foreign + _foreign_in_store(path, root))
    return _holding(foreign + _groups_in_file(path))


def _is_row(row: list[str], header: list[str]) -> bool:
    """Return whether a line of a CSV has the form of a row of results."""
    if len(row) != len(header):
        return False
    *_, n_features, flags = row
    return n_features.isdigit() and set(flags.split()) <= set(map(meaning, Flag))


def _inspect_table(file: Path, labels: Collection[str]) -> str | None:
    """Return what speaks against replacing a CSV file."""
    with file.open(encoding="utf-8", errors="replace", newline="") as lines:
        rows = csv.reader(lines)
        header = next(rows)
        if "pvalue" not in header or "flags" not in header:
            return _NO_RESULT
        if columns := table.foreign_columns(header, labels):
            return _holding([f"the column {name!r}" for name in columns])
        return _holding([f"line {rows.line_num}" for row in rows if not _is_row(row, header)])


def _inspect_figure(file: Path) -> str | None:
    """Return what speaks against replacing a figure."""
    if seals.is_intact(file.read_bytes()):
        return None
    return "cannot be recognised as an unedited figure of xdms"


def check(
    output: Path | None, csv_file: Path | None, plot: Path | None, labels: Collection[str]
) -> None:
    """Refuse a target that holds anything but the output of xdms.

    `labels` are the input's dimensions and coordinates, which may name the rows of a table.
    """
    targets: list[tuple[str, Path | None, Callable[[Path], str | None]]] = [
        ("--output", output, _inspect_result),
        ("--csv", csv_file, partial(_inspect_table, labels=labels)),
        ("--plot", plot, _inspect_figure),
    ]
    for flag, path, inspect in targets:
        if path is None or not path.exists() or (path.is_file() and not path.stat().st_size):
            continue
        try:
            objection = inspect(path)
        except Exception as error:  # whatever the cause, its contents are then unknown
            objection = f"cannot be read in full ({error})"
        if objection:
            raise FileExistsError(
                f"{path} exists, and {objection}. Name a new path after {flag}, or add "
                "--overwrite to replace all of it."
            )

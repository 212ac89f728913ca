"""Write results: to files, atomically and never over an input, and as JSON."""

import json
import math
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .._extras import require
from .._flags import Flag, meaning
from .._input.dimensions import find_time
from .._input.variables import select
from .._output import reading


def _is_zarr(path: Path) -> bool:
    return path.suffix == ".zarr"


def check_targets(output: Path | None, plot: Path | None, inputs: list[Path]) -> None:
    """Fail before the computation, not after it."""
    if output and plot and output.resolve() == plot.resolve():
        raise ValueError(f"--output and --plot are both {output}. Choose two paths.")
    for path in filter(None, (output, plot)):
        target = path.resolve()
        for source in map(Path.resolve, inputs):
            nested = target.is_relative_to(source) or source.is_relative_to(target)
            if nested or (target.exists() and target.samefile(source)):
                raise ValueError(
                    f"{path} would write over the input {source}. Choose another path."
                )
        if not target.parent.is_dir():
            raise FileNotFoundError(f"{path.parent} is not a folder. Create it first.")
        if target.is_dir() and not (path is output and _is_zarr(path) and _holds_result(target)):
            raise ValueError(f"{path} is a folder, and not a result of xdms. Choose another path.")
    if output:
        require("zarr" if _is_zarr(output) else "netCDF4", "io", "--output")
    if plot:
        canvas = require("matplotlib.backend_bases", "plot", "--plot").FigureCanvasBase
        if plot.suffix[1:].lower() not in (formats := canvas.get_supported_filetypes()):
            raise ValueError(f"--plot {plot}: end the name in one of .{', .'.join(formats)}.")


def check_drawable(dataset: xr.Dataset, time_dim: str | None, feature_dim: Any) -> None:
    batch = select(dataset, find_time(dataset, time_dim), feature_dim).batch
    if several := [dim for dim in batch if dataset.sizes[dim] > 1]:
        raise ValueError(
            f"--plot draws one test, and there is one for each {several[0]}. Add --feature-dim "
            f"{several[0]} to test them as one field, or save with --output and plot in Python."
        )


def _holds_result(store: Path) -> bool:
    files = (store / name for name in ("zarr.json", ".zattrs"))
    return any(file.is_file() and b'"xdms_format"' in file.read_bytes() for file in files)


def _atomically(path: Path, write: Callable[[Path], object]) -> None:
    with tempfile.TemporaryDirectory(prefix=".xdms-", dir=path.resolve().parent) as folder:
        draft, old = Path(folder, path.name), Path(folder, f"old-{path.name}")
        write(draft)
        # A folder cannot be renamed over another, so an earlier store steps aside first.
        if path.exists() and draft.is_dir():
            path.rename(old)
        try:
            draft.replace(path)
        except BaseException:
            if old.exists():
                old.rename(path)
            raise


def save(result: xr.Dataset, path: Path) -> None:
    if _is_zarr(path):
        _atomically(path, lambda draft: result.to_zarr(draft, consolidated=False))
    else:
        _atomically(path, result.to_netcdf)


def draw(result: xr.Dataset, path: Path) -> None:
    require("matplotlib", "plot", "--plot").use("agg")
    figure = result.dms.plot()
    _atomically(path, lambda draft: figure.savefig(draft, dpi=200))


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return [_plain(item) for item in value] if value.ndim else _plain(value[()])
    if isinstance(value, np.datetime64 | np.timedelta64):
        return None if np.isnat(value) else str(value.astype(f"{value.dtype.kind}8[s]"))
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value.isoformat() if hasattr(value, "isoformat") else value


def as_json(result: xr.Dataset) -> str:
    """All of the result but its profiles and maps."""
    batch = reading.batch_dims(result)
    values = {
        str(name): _plain(variable.values)
        for name, variable in result.data_vars.items()
        if set(variable.dims) <= {*batch, "change", "segment"}
    }
    flags = Flag(int(np.bitwise_or.reduce(result["flags"].values.ravel())))
    values["flag_meanings"] = [meaning(flag) for flag in flags]
    values["batch"] = {str(dim): _plain(result[dim].values) for dim in batch}
    values["settings"] = {key: _plain(value) for key, value in result.attrs.items()}
    return json.dumps(values, indent=2, allow_nan=False, default=str)

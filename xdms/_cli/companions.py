"""The covariates and the control run that the command line names."""

from contextlib import ExitStack, suppress
from typing import NamedTuple

import xarray as xr

from . import inputs, sources
from .sources import PathOrUrl

#: A name with none of these is a variable, even if a folder of that name lies about.
_MARKS_OF_A_PATH = set("./\\:*?[")


class CovariateSource(NamedTuple):
    """Where one value of --covariates says that the series are."""

    #: Empty for a variable of the input.
    files: list[PathOrUrl]
    #: None for all that the files hold.
    name: str | None


def find_covariate(text: str) -> CovariateSource:
    """Return the files and the variable that NAME, FILE or FILE:NAME stands for."""
    path, _, name = text.rpartition(":")
    if _MARKS_OF_A_PATH & set(text):
        # A URL cannot be checked before it is opened, so FILE:NAME is tried first.
        if path and "/" not in name and not path.endswith(":"):
            with suppress(FileNotFoundError):
                return CovariateSource(sources.expand([path]), name)
        with suppress(FileNotFoundError):
            return CovariateSource(sources.expand([text]), name=None)
    return CovariateSource(files=[], name=text)


def open_covariate(
    covariate: CovariateSource, dataset: xr.Dataset, stack: ExitStack
) -> xr.Dataset | xr.DataArray:
    """Return a covariate, with its time bounds if it has any. `dataset` is the input."""
    files, name = covariate.files, covariate.name
    if files:
        keep = [name] if name else None
        dataset = inputs.open_inputs(files, group=None, time_dim=None, keep=keep, stack=stack)
    if not name:
        return dataset
    if name in dataset.coords:
        return dataset[name]
    if name not in dataset.data_vars:
        fault = f"no variable of {files[0]}" if files else "no file, and no variable of the input"
        raise ValueError(f"--covariates {name}: {fault}. Choose from {list(dataset.data_vars)}.")
    return inputs.choose_variables(dataset, [name])


def find_control(patterns: list[str], files: list[PathOrUrl]) -> list[PathOrUrl]:
    """Return the files of the control run, which must not be among the input's `files`."""
    control = sources.expand(patterns)
    if shared := set(map(sources.identity, control)) & set(map(sources.identity, files)):
        raise ValueError(
            f"{shared.pop()} is both an input and part of --control. Narrow the paths, so that "
            "the two runs share no file."
        )
    return control

"""The covariates and the control run that the command line names."""

from contextlib import ExitStack, suppress
from typing import NamedTuple

import xarray as xr

from . import inputs, sources
from .sources import Source

#: A name with none of these is a variable, even if a folder of that name lies about.
_MARKS_OF_A_PATH = set("./\\:*?[")


class Covariate(NamedTuple):
    #: Empty for a variable of the input.
    files: list[Source]
    #: None for all that the files hold.
    name: str | None


def find_covariate(text: str) -> Covariate:
    """Read NAME, FILE or FILE:NAME."""
    path, _, name = text.rpartition(":")
    if _MARKS_OF_A_PATH & set(text):
        # A URL cannot be checked before it is opened, so FILE:NAME is tried first.
        if path and "/" not in name and not path.endswith(":"):
            with suppress(FileNotFoundError):
                return Covariate(sources.expand([path]), name)
        with suppress(FileNotFoundError):
            return Covariate(sources.expand([text]), None)
    return Covariate([], text)


def open_covariate(
    covariate: Covariate, dataset: xr.Dataset, stack: ExitStack
) -> xr.Dataset | xr.DataArray:
    """With its time bounds, if it has any. `dataset` is the input."""
    files, name = covariate
    if files:
        dataset = inputs.open_inputs(files, None, None, [name] if name else None, stack)
    if not name:
        return dataset
    if name in dataset.coords:
        return dataset[name]
    if name not in dataset.data_vars:
        fault = f"no variable of {files[0]}" if files else "no file, and no variable of the input"
        raise ValueError(f"--covariates {name}: {fault}. Choose from {list(dataset.data_vars)}.")
    return inputs.choose_variables(dataset, [name])


def find_control(patterns: list[str], files: list[Source]) -> list[Source]:
    """The files of the control run. `files` are those of the input."""
    control = sources.expand(patterns)
    if shared := set(map(sources.identity, control)) & set(map(sources.identity, files)):
        raise ValueError(
            f"{shared.pop()} is both an input and part of --control. Narrow the paths, so that "
            "the two runs share no file."
        )
    return control

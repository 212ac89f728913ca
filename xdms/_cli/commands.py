"""Run the subcommands."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import ExitStack, redirect_stdout
from pathlib import Path
from typing import Any, NamedTuple, TextIO

import dask.config
import xarray as xr

from .. import _engines
from .._output.text import printable
from .._shared.extras import require
from .._shared.flags import AssumptionWarning
from .._shared.progress import Line, is_watched, progress_line
from . import arguments, companions, inputs, outputs, replacing, reports, saved, signals, sources


class _CommandInput(NamedTuple):
    """The data that a command analyses, opened lazily."""

    dataset: xr.Dataset
    #: The weights, and any covariates and control run, as the accessor takes them.
    data_options: dict[str, Any]


def _compute(result: xr.Dataset, client: object = None) -> xr.Dataset:
    """Return a lazy result computed, showing progress. `client` is that of a cluster, if any."""
    if client is not None and is_watched():
        result = result.persist()
        with redirect_stdout(sys.stderr):
            sys.modules["distributed"].progress(result["pvalue"].data)
            print()
    with progress_line(client is None and Line(None).visible) as say:
        say("testing")
        return result.compute()


def _check_replacing(args: argparse.Namespace, output: Path | None, dataset: xr.Dataset) -> None:
    """Refuse to replace what xdms did not write. `dataset` is the input or its result."""
    if not args.overwrite:
        labels = {str(name) for name in (*dataset.dims, *dataset.coords)}
        replacing.check(output, args.csv, args.plot, labels)


def _variables_needed(args: argparse.Namespace, covariates: list[str]) -> list[str] | None:
    """Return the input's variables that the command uses, or None if --var did not choose any.

    `covariates` are those that are variables of the input, and have no files of their own.
    """
    if not args.var:
        return None
    if both := set(covariates) & set(args.var):
        raise ValueError(f"{both.pop()} is given to both --var and --covariates. Choose one.")
    weights = [] if args.weights in (None, "coslat") else [args.weights]
    return [*args.var, *covariates, *weights]


def _open(args: argparse.Namespace, stack: ExitStack) -> _CommandInput:
    """Open all that the arguments name. Refuse first if an output would replace any of it."""
    files = sources.expand(args.paths)
    control = companions.find_control(args.control or [], files)
    covariates = [companions.find_covariate(text) for text in args.covariates or ()]
    read = [*files, *control, *(file for covariate in covariates for file in covariate.files)]
    outputs.check_targets(args.output, args.plot, read, args.csv)

    input_covariates = [
        covariate.name for covariate in covariates if covariate.name and not covariate.files
    ]
    keep = _variables_needed(args, input_covariates)
    dataset = inputs.open_inputs(files, args.group, args.time_dim, keep, stack)
    data_options: dict[str, Any] = {"weights": inputs.choose_weights(dataset, args.weights)}
    if covariates:
        data_options["covariates"] = [
            companions.open_covariate(covariate, dataset, stack) for covariate in covariates
        ]
    if control:
        data_options["control"] = inputs.open_inputs(
            control, args.group, args.time_dim, args.var, stack
        )
    dataset = dataset.drop_vars([name for name in input_covariates if name in dataset.data_vars])
    return _CommandInput(inputs.choose_variables(dataset, args.var, args.weights), data_options)


def _analyse(args: argparse.Namespace) -> None:
    """Run ``xdms test``, ``xdms segment`` or ``xdms regions``."""
    client = None
    with ExitStack() as stack:
        if args.no_progress:
            stack.enter_context(dask.config.set({"xdms.progress": False}))
        dataset, data_options = _open(args, stack)
        _check_replacing(args, args.output, dataset)
        options = arguments.options(args) | data_options
        if args.plot:
            outputs.check_drawable(dataset, args.time_dim, args.feature_dim, args.member_dim)
        if args.scheduler:
            distributed = require("distributed", "distributed", "--scheduler")
            client = stack.enter_context(distributed.Client(args.scheduler))
        if args.command != "test":  # these compute at once
            options["progress"] = Line(None).visible
        result = getattr(dataset.dms, args.command)(args.time_dim, args.feature_dim, **options)
        if args.command == "test":
            result = _compute(result, client)
    _deliver(result, args, args.output)


def _deliver(result: xr.Dataset, args: argparse.Namespace, output: Path | None = None) -> None:
    """Write the files that were asked for, and print the result."""
    try:
        _check_replacing(args, output, result)  # a file may have changed during a long run
        if output:
            outputs.save(result, output)
        if args.csv:
            outputs.write_text(reports.as_csv(result), args.csv)
        if args.plot:
            outputs.draw(result, args.plot)
    finally:  # a failure to save does not cost the answer, nor a closed pipe the files
        report = reports.as_json if args.json else reports.as_text
        _print(report(result, args.methods), sys.stdout)


def _report(args: argparse.Namespace) -> None:
    """Run ``xdms report``, which shows a saved result."""
    outputs.check_targets(None, args.plot, [args.path], args.csv)
    result = saved.reopen(args.path)
    _check_replacing(args, None, result)
    _deliver(result, args)


def _print(text: str, stream: TextIO) -> None:
    """Print text, even to a pipe that may have been closed."""
    try:
        print(text, file=stream, flush=True)
    except BrokenPipeError:  # nobody reads it, and Python would try again on leaving
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _demo(_args: argparse.Namespace) -> None:
    """Run ``xdms demo``, which tests a sample of a climate model's output."""
    folder = require("iris_sample_data", "demo", "The demo").path
    require("netCDF4", "demo", "The demo")
    with xr.open_dataset(
        Path(folder, "A1B_north_america.nc"), chunks={"time": 60}, decode_timedelta=False
    ) as dataset:
        print(
            "Annual air temperature over North America, 1860 to 2099, from a climate model run\n"
            "under the A1B scenario (Met Office, Open Government Licence; iris-sample-data).\n\n"
            "Did it change?  ds.dms.test(calibration='auto')\n",
            flush=True,
        )
        # The demo also checks an installation, so it takes numba even if that must be compiled.
        result = _compute(dataset.dms.test(calibration="auto", rng=0, engine=_engines.choose(None)))
    print(result.dms.summary())
    print(f"\nComputed in chunks, with the {result.attrs['engine']} engine.")


def _say(kind: str, message: object) -> None:
    """Print an error or a warning as one line of standard error."""
    _print(f"xdms: {kind}: {printable(' '.join(str(message).split()))}", sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    args = arguments.parse(sys.argv[1:] if argv is None else argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        if getattr(args, "json", False):
            warnings.simplefilter("default", AssumptionWarning)
        else:  # the summary carries the cautions itself
            warnings.simplefilter("ignore", AssumptionWarning)
        warnings.showwarning = lambda message, *_, **__: _say("warning", message)
        run = {"demo": _demo, "report": _report}.get(args.command, _analyse)
        try:
            with signals.raised():
                run(args)
        except KeyboardInterrupt as interrupt:
            return interrupt.status if isinstance(interrupt, signals.Ended) else 130
        except Exception as error:
            _say("error", arguments.with_spelling(str(error)) or type(error).__name__)
            return 1
    return 0

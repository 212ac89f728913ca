"""Run the subcommands."""

import argparse
import io
import sys
import warnings
from collections.abc import Sequence
from contextlib import ExitStack, redirect_stdout
from pathlib import Path
from typing import Literal

import xarray as xr

from .._extras import require
from .._flags import AssumptionWarning
from .._progress import is_watched, progress_line
from . import arguments, inputs, outputs, sources


def _compute(result: xr.Dataset, client: object = None) -> xr.Dataset:
    if client is not None and is_watched():
        result = result.persist()
        with redirect_stdout(sys.stderr):
            sys.modules["distributed"].progress(result["pvalue"].data)
            print()
    with progress_line(is_watched() and client is None) as say:
        say("testing")
        return result.compute()


def _analyse(args: argparse.Namespace) -> None:
    files = sources.expand(args.paths)
    output, plot = (Path(path).expanduser() if path else None for path in (args.output, args.plot))
    outputs.check_targets(output, plot, files)
    options = {name: getattr(args, name, None) for name in arguments.OPTIONS}
    options = {name: value for name, value in options.items() if value is not None}
    with ExitStack() as stack:
        keep = args.var and [*args.var, *({args.weights} - {None, "coslat"})]
        dataset, client = inputs.open_inputs(files, args.group, args.time_dim, keep, stack), None
        options["weights"] = inputs.choose_weights(dataset, args.weights)
        dataset = inputs.choose_variables(dataset, args.var, args.weights)
        if plot:
            outputs.check_drawable(dataset, args.time_dim, args.feature_dim)
        if args.scheduler:
            distributed = require("distributed", "distributed", "--scheduler")
            client = stack.enter_context(distributed.Client(args.scheduler))
        result = getattr(dataset.dms, args.command)(args.time_dim, args.feature_dim, **options)
        result = _compute(result, client) if args.command == "test" else result
    print(outputs.as_json(result) if args.json else result.dms.summary())
    if output:
        outputs.save(result, output)
    if plot:
        outputs.draw(result, plot)


def _demo() -> None:
    folder = require("iris_sample_data", "demo", "The demo").path
    require("netCDF4", "demo", "The demo")
    with xr.open_dataset(Path(folder, "E1_north_america.nc"), chunks={"time": 60}) as dataset:
        print(
            "Annual air temperature over North America, 1860 to 2099, from a climate model run\n"
            "under the E1 scenario (Met Office, Open Government Licence; iris-sample-data).\n"
            "The run warms, and one year resembles the next, so the test must allow for both."
        )
        weights = inputs.choose_weights(dataset, "coslat")
        suited = _compute(
            dataset.dms.test(calibration="bootstrap", trend=True, weights=weights, rng=0)
        )
        paper = _compute(dataset.dms.test(weights=weights))
    print("\nIs there a step on top of the warming? (calibration='bootstrap', trend=True)")
    print(suited.dms.summary())
    print("\nFor comparison, the paper's test, which takes any warming for a step:")
    print(paper.dms.summary())
    print(f"\nComputed in chunks, with the {suited.attrs['engine']} engine.")


def _say(kind: str, message: object) -> None:
    print(f"xdms: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    args = arguments.parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        # The summary carries the cautions itself.
        action: Literal["default", "ignore"] = (
            "default" if getattr(args, "json", False) else "ignore"
        )
        warnings.simplefilter(action, AssumptionWarning)
        warnings.showwarning = lambda message, *_, **__: _say("warning", message)
        try:
            _demo() if args.command == "demo" else _analyse(args)
        except KeyboardInterrupt:
            return 130
        except Exception as error:
            _say("error", str(error) or type(error).__name__)
            return 1
    return 0

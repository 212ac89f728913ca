"""The command line's grammar."""

import argparse
from typing import NoReturn

from .._options import CHOICES
from .._version import __version__

#: Arguments that go to the accessor under the same name, if given.
OPTIONS = (*CHOICES, "boundary", "bandwidth", "n_resamples", "rng", "season", "alpha", "min_window")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"xdms: error: {message} (see {self.prog} --help)\n")


def number(text: str) -> float:
    return int(text) if text.isdigit() else float(text)


def season(text: str) -> str | int:
    return int(text) if text.isdigit() else text


def _add_shared(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("input").add_argument
    add(
        "paths", nargs="+", metavar="PATH", help="NetCDF, GRIB or Zarr: paths, quoted globs or URLs"
    )
    add("--group", metavar="NAME", help="the group of each file that holds the data")
    add("--var", action="append", metavar="NAME", help="variable to test; repeat for several")
    add("--time-dim", metavar="DIM", help="default: found by type, attributes or name")
    add("--feature-dim", action="append", metavar="DIM", help="repeat for several; default: all")
    add("--weights", metavar="NAME", help="a variable of the input, or 'coslat'")

    add = parser.add_argument_group("method").add_argument
    add("--calibration", choices=CHOICES["calibration"], help="climate data mostly needs bootstrap")
    add("--season", type=season, help="month, dayofyear or a period in steps")
    add("--trend", action="store_true", help="test for a step on top of a linear trend")
    add("--gaps", choices=CHOICES["gaps"], help="default: drop")
    add("--n-resamples", type=int, metavar="N", help="default: 499; at most 100,000")
    add("--rng", "--seed", type=int, metavar="SEED", help="seed of the resampling")
    add("--gamma", type=float, choices=CHOICES["gamma"], help="default: 0.5")
    add("--boundary", type=number, help="steps, or a share of the record; default: 0.2")
    add("--combine", choices=CHOICES["combine"], help="default: fisher")
    add("--variance", choices=CHOICES["variance"], help="default: difference")
    add("--bandwidth", type=int, metavar="LAGS", help="of the Bartlett scale")
    add("--engine", choices=CHOICES["engine"][1:], help="default: the fastest installed")

    add = parser.add_argument_group("running and output").add_argument
    add("--scheduler", metavar="ADDRESS", help="of a running dask.distributed scheduler")
    add(
        "-o",
        "--output",
        metavar="PATH",
        help="save the result: Zarr if it ends in .zarr, or NetCDF",
    )
    add("--plot", metavar="PATH", help="save the figure, such as change.png or change.pdf")
    add("--json", action="store_true", help="print JSON in place of the summary")


def parser() -> argparse.ArgumentParser:
    top = _Parser(prog="xdms", description="Did a gridded field change, when and where?")
    top.add_argument("--version", action="version", version=f"xdms {__version__}")
    commands = top.add_subparsers(dest="command", required=True)
    _add_shared(commands.add_parser("test", help="test for a change in the mean"))
    segment = commands.add_parser("segment", help="find every change, with intervals")
    _add_shared(segment)
    add = segment.add_argument_group("search").add_argument
    add("--alpha", type=float, help="chance of any false alarm; default: 0.05")
    add("--min-window", type=int, metavar="STEPS", help="shortest window that is tested")
    commands.add_parser("demo", help="test a climate model's temperatures for North America")
    return top

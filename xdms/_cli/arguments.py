"""The command line's grammar."""

import argparse
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from .._shared.options import AUTO, CHOICES
from .._version import __version__

#: Arguments that go to the accessor under the same name, if given.
OPTIONS = (
    *CHOICES,
    "boundary",
    "bandwidth",
    "n_resamples",
    "rng",
    "season",
    "alpha",
    "min_window",
    "neighbours",
    "member_dim",
)
#: The words for values that Python spells otherwise.
_MEANINGS = {("trend", "linear"): True, ("season", "none"): None}
#: The values of --trend.
_TRENDS = ("linear", "smooth")


def with_spelling(message: str) -> str:
    """Return an error's message, adding how the first Python option in its remedy is typed here."""
    option = re.search(rf"\b({'|'.join(OPTIONS)})='(\w+)'", message.partition(". ")[2])
    if not option:
        return message
    return f"{message} Here, {option[0]} is --{option[1].replace('_', '-')} {option[2]}."


class _Parser(argparse.ArgumentParser):
    """A parser whose errors are one line, like those of the rest of the command."""

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"xdms: error: {message} (see {self.prog} --help)\n")


# argparse prints the names of the next four functions in its errors, as in "invalid number value".


def number(text: str) -> float:
    """Return digits as an integer, which counts steps, and any other number as a float."""
    return int(text) if text.isdigit() else float(text)


def season(text: str) -> str | int:
    """Return a period in steps as an integer, and the name of a season in lower case."""
    return int(text) if text.isdigit() else text.lower()


def neighbours(text: str) -> str | tuple[str, ...]:
    """Return one name as it is, and names with commas between them as a tuple."""
    return tuple(text.split(",")) if "," in text else text


def target(text: str) -> Path | None:
    """Return the path of an output, or None for empty text."""
    return Path(text).expanduser() if text else None


def _add_analysis(parser: argparse.ArgumentParser) -> None:
    """Add the arguments that test, segment and regions share."""
    _add_input(parser)
    _add_method(parser)
    _add_running(parser)
    _add_reports(parser)


def _add_input(parser: argparse.ArgumentParser) -> None:
    """Add the arguments that say what to read."""
    add = parser.add_argument_group("input").add_argument
    add(
        "paths", nargs="+", metavar="PATH", help="NetCDF, GRIB or Zarr: paths, quoted globs or URLs"
    )
    add("--group", metavar="NAME", help="the group of each file that holds the data")
    add("--var", action="append", metavar="NAME", help="variable to test; repeat for several")
    add("--time-dim", metavar="DIM", help="default: found by type, attributes or name")
    add("--feature-dim", action="append", metavar="DIM", help="repeat for several; default: all")
    add("--member-dim", metavar="DIM", help="an ensemble's members: test the change they share")
    add("--weights", metavar="NAME", help="a variable of the input, or 'coslat'")
    add(
        "--covariates",
        action="append",
        metavar="SERIES",
        help="regress each cell on a variable of the input, a FILE or FILE:VAR; repeat for several",
    )
    add(
        "--control",
        action="append",
        metavar="PATH",
        help="an unforced run of the same cells: a path or quoted glob; repeat for several",
    )


def _add_method(parser: argparse.ArgumentParser) -> None:
    """Add the options of the test. A new one must also be in `OPTIONS`."""
    add = parser.add_argument_group("method").add_argument
    add("--calibration", choices=CHOICES["calibration"], help="auto suits most climate data")
    add("--kind", choices=CHOICES["kind"], help="what may have changed; default: mean")
    add("--season", type=season, help="harmonic, month, dayofyear, a period in steps, or none")
    add("--trend", nargs="?", choices=_TRENDS, help="test for a step on top of it; alone: linear")
    add(
        "--gaps",
        choices=(AUTO, *CHOICES["gaps"]),
        help="default: drop, or keep with --calibration auto",
    )
    add("--n-resamples", type=int, metavar="N", help="default: 499; at most 100,000")
    add("--rng", "--seed", type=int, metavar="SEED", help="seed of the resampling")
    add("--gamma", type=float, choices=CHOICES["gamma"], help="default: 0.5")
    add("--boundary", type=number, help="steps, or a share of the record; default: 0.2")
    add("--combine", choices=CHOICES["combine"], help="default: fisher")
    add("--variance", choices=CHOICES["variance"], help="default: difference")
    add("--bandwidth", type=int, metavar="LAGS", help="of the Bartlett scale")
    add("--engine", choices=CHOICES["engine"][1:], help="default: the fastest installed")


def _add_running(parser: argparse.ArgumentParser) -> None:
    """Add the arguments that say where to compute, and where to save the result."""
    add = parser.add_argument_group("running and saving").add_argument
    add("--scheduler", metavar="ADDRESS", help="of a running dask.distributed scheduler")
    add(
        "-o",
        "--output",
        type=target,
        metavar="PATH",
        help="save the result: Zarr if it ends in .zarr, or NetCDF",
    )
    add("--no-progress", action="store_true", help="show no progress on a terminal")


def _add_reports(parser: argparse.ArgumentParser) -> None:
    """Add the arguments that say how to show a result."""
    add = parser.add_argument_group("reports").add_argument
    add("--plot", type=target, metavar="PATH", help="save the figure, such as change.png or .pdf")
    add("--csv", type=target, metavar="PATH", help="save a row for each change, region or entry")
    add("--methods", action="store_true", help="also print a paragraph for a paper's methods")
    add("--json", action="store_true", help="print JSON in place of the summary")
    add("--overwrite", action="store_true", help="replace outputs that xdms did not write in full")


def parser() -> argparse.ArgumentParser:
    """Return the parser of the whole command line."""
    top = _Parser(prog="xdms", description="Did a gridded field change, when and where?")
    top.add_argument("--version", action="version", version=f"xdms {__version__}")
    commands = top.add_subparsers(dest="command", required=True)
    _add_analysis(commands.add_parser("test", help="test for a change"))
    segment = commands.add_parser("segment", help="find every change, with intervals")
    _add_analysis(segment)
    add = segment.add_argument_group("search").add_argument
    add("--alpha", type=float, help="chance of any false alarm; default: 0.05")
    add("--min-window", type=int, metavar="STEPS", help="shortest window that is tested")
    regions = commands.add_parser("regions", help="find the regions that changed, with their dates")
    _add_analysis(regions)
    add = regions.add_argument_group("search").add_argument
    add("--alpha", type=float, help="chance of any false alarm; default: 0.05")
    add(
        "--neighbours",
        type=neighbours,
        metavar="NAMES",
        help="coordinates that place the cells, such as x,y, or 'grid'; default: found",
    )
    report = commands.add_parser("report", help="summarise, tabulate or draw a saved result")
    report.add_argument("path", type=Path, metavar="RESULT", help="as saved by --output")
    _add_reports(report)
    commands.add_parser("demo", help="test a climate model's temperatures for North America")
    return top


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """Return the parsed arguments.

    A bare --trend is given its value first, or it would take a path that follows for one.
    """
    words = list(argv)
    for i, word in enumerate(words):
        if word == "--":
            break
        is_trend = word.startswith("--tr") and "--trend".startswith(word)
        if is_trend and not set(words[i + 1 : i + 2]) & set(_TRENDS):
            words[i] = "--trend=linear"
    return parser().parse_args(words)


def options(args: argparse.Namespace) -> dict[str, Any]:
    """Return the `OPTIONS` that were given, as the accessor takes them."""
    given = {name: value for name in OPTIONS if (value := getattr(args, name, None)) is not None}
    return {name: _MEANINGS.get((name, value), value) for name, value in given.items()}

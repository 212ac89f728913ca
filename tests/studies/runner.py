"""Run seeded draws on all cores."""

import argparse
import os
import warnings
import zlib
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context

import dask
import numpy as np

import xdms


def arguments(description, draws, parts):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", default=parts, help=f"any of {parts}")
    parser.add_argument("--draws", type=int, default=draws)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", default="", help="only rows whose name contains this")
    return parser


def run_on_records(description, draws, *functions):
    """Run the parts that the command line names, of a study that needs the real records."""
    parts = {part.__name__: part for part in functions}
    parser = arguments(description, draws, list(parts))
    parser.add_argument("--data", required=True, help="the folder of real records")
    args = parser.parse_args()
    for name in args.parts:
        parts[name](args)


def one_draw(function, name, seed, number, numbered=False):
    """Each row of a table has a stream of its own, so rows can be rerun singly."""
    rng = np.random.default_rng([seed, zlib.crc32(name.encode()), number])
    with warnings.catch_warnings(), dask.config.set(scheduler="synchronous"):
        warnings.simplefilter("ignore", xdms.AssumptionWarning)
        return function(number if numbered else name, rng)


@cache
def _pool():
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
    return ProcessPoolExecutor(mp_context=get_context("spawn"))


def simulate(function, name, draws, seed, numbered=False):
    """A row of `function(name, rng)` for each draw, or of `function(number, rng)` if `numbered`."""
    task = partial(one_draw, function, name, seed, numbered=numbered)
    return np.array(list(_pool().map(task, range(draws), chunksize=5)), float)


def percent(hits):
    return "" if np.isnan(hits).all() else f"{100 * np.mean(hits):.1f}"

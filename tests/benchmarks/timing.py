"""Timing and memory helpers."""

import re
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

import xdms

warnings.simplefilter("ignore", xdms.AssumptionWarning)


def side_by_side(*calls, repeats=5):
    """The best seconds of each call. They take turns, so that all meet the same machine.

    A turn is two calls in a row, since the first may pay for fresh memory pages.
    """
    seconds = np.empty((repeats, len(calls), 2))
    for index in np.ndindex(seconds.shape):
        start = time.perf_counter()
        calls[index[1]]()
        seconds[index] = time.perf_counter() - start
    return seconds.min(axis=(0, 2))


def peak_megabytes():
    """The most that this process has held. `getrusage` would count its parent's peak too."""
    return int(re.search(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text())[1]) / 1e3


def in_new_process(function, *arguments):
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()

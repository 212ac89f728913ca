"""Runs functions over chunks in bounded memory. It knows dask, and no statistics or labels.

`tests/benchmarks/machinery.py` measures its parts beside the public tools of dask and Zarr.
"""

from .delivery import warn_caller
from .fold import Fold, Pass
from .outputs import Review
from .revisit import Revisit
from .runners import Deferred, Handle, Immediate, Runner
from .threads import in_threads
from .workers import workers_have

__all__ = [
    "Deferred",
    "Fold",
    "Handle",
    "Immediate",
    "Pass",
    "Review",
    "Revisit",
    "Runner",
    "in_threads",
    "warn_caller",
    "workers_have",
]

"""Run functions over chunks in bounded memory. This layer knows dask, and no statistics or labels.

Start at `runners`, which has the verbs that methods are written in. Each name below imports only
from those after it.

- `over_time` and `whole_series` are the two kinds of pass over the data.
- `reading` brings the input's chunks to the tasks of a pass.
- `graph` collects tasks, runs them, and brings results, progress and warnings back.
- `layout` divides the input into columns of cells, and `threads` shares calls among local cores.
- `resources`, `cluster` and `blas` describe the machines, and `internals` holds all use of dask's
  private interface.

These words mean the same in every file:

entry    one of the separate tests that a call makes. All of them together are the *batch*.
column   one chunk of the batch by one chunk of a variable's cells, over all time.
run      consecutive chunks of a column along time, which one task reads together.
block    the (time, cell) values of some cells for one entry, as a method's function gets them.
pass     one application of such a function to all blocks of the input.
lane     tasks of a pass that run one after the other, each on the next run of a column.
band     cells whose whole series fit in one task.
read     a task without a key that gives a block for each entry. It runs in the task that takes it.

`tests/benchmarks/machinery.py` measures this layer beside the public tools of dask and Zarr.
"""

from .cluster import workers_have
from .graph.delivery import warn_caller
from .graph.outputs import Review
from .over_time.fold import Fold, Pass
from .over_time.revisit import Revisit
from .runners import Deferred, Handle, Immediate, Runner
from .threads import in_threads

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

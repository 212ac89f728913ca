"""What either search returns."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..._model.dating import Change
from ..._shared.types import Array


class Segmentation(NamedTuple):
    """The changes that a search found, in order of time, and what it knows of the record."""

    changes: list[Change]
    pvalues: list[float]
    maps: list[dict[str, Array]]  # for each change: its cells' positions, p-values and q-values
    profiles: Array  # (max² or sum, step)
    values: dict[str, Any]  # the other result variables
    #: Under the bootstrap, the log probability of each memory class, net of the changes.
    class_posterior: Array | None = None


class ChangeProfiles(NamedTuple):
    """The evidence for a change at each time step of the window in which one change was tested."""

    split: int  # the change's first step
    start: int  # the window's first step
    profiles: Array  # (max² or sum, step of the window)


def join_profiles(n_steps: int, by_change: list[ChangeProfiles]) -> Array:
    """Return the record's (max² or sum, step) profiles, each step's from the nearest change.

    They are 0 at a step that the nearest change's window does not reach.
    """
    midpoints = [(earlier.split + later.split + 1) // 2 for earlier, later in pairwise(by_change)]
    joined = np.zeros((2, n_steps))
    for change, (first, stop) in zip(by_change, pairwise([0, *midpoints, n_steps]), strict=True):
        start, profiles = change.start, change.profiles
        first, stop = max(first, start), min(stop, start + profiles.shape[1])
        if first < stop:
            joined[:, first:stop] = profiles[:, first - start : stop - start]
    return joined

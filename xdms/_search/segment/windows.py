"""Seeded binary segmentation: which windows to test, and which changes they show.

Kovács et al., Biometrika 110 (2023). Positions are steps of the record.
"""

from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..._model.dating import Change
from ..._shared.types import Array

Span = tuple[int, int]
MOST_ROUNDS = 4


def seeded(n: int, shortest: int) -> list[Span]:
    """The whole record, its halves, its quarters and so on, each layer overlapping by half."""
    windows, parts = [(0, n)], 4
    while 2 * n >= shortest * parts:
        windows += [(i * n // parts, (i + 2) * n // parts) for i in range(parts - 1)]
        parts *= 2
    return windows


class Candidate(NamedTuple):
    """A window and its best split."""

    pvalue: float  # adjusted for having searched all windows
    start: int
    split: int
    stop: int
    strength: float = 0.0  # orders windows whose p-values are equal


Found = dict[int, Candidate]


def pick(candidates: Iterable[Candidate], alpha: float, slack: int = 0) -> Found:
    """Take the strongest window's split, set aside the windows that it explains, and go on."""
    found: Found = {}
    for own in sorted(candidates, key=lambda own: -own.strength):
        edge = (own.stop - own.start) // 10  # a change this near the edge hardly affects the window
        explained = any(
            own.start + edge < k < own.stop - edge or abs(k - own.split) <= max(edge, slack)
            for k in found
        )
        if own.pvalue <= alpha and not explained:
            found[own.split] = own
    return dict(sorted(found.items()))


def detect(
    scan: Callable[[list[Span]], list[Candidate]],
    n: int,
    shortest: int,
    alpha: float,
    slack: int = 0,
) -> Found:
    """Search again with the stretches between the changes, and a shortest window beside each.

    Those part the two ends of a brief shift. They keep `slack` steps away from a change.
    """
    tested = seeded(n, shortest)
    found = pick(scan(tested), alpha, 2 * slack)
    for _ in range(MOST_ROUNDS if found else 0):
        known = tuple(found)
        # Windows stay once added. Else a change that one of them showed could be lost again.
        flanks = [a for k in known for a in (k - slack - shortest, k + slack)]
        tested += [(a, a + shortest) for a in flanks if 0 <= a <= n - shortest]
        stretches = ((a + slack, b - slack) for a, b in pairwise((-slack, *known, n + slack)))
        tested += [(a, b) for a, b in stretches if b - a >= shortest]
        found = pick(scan(list(dict.fromkeys(tested))), alpha, 2 * slack)
        settled = all(min(abs(k - old) for old in known) <= 2 + 2 * slack for k in found)
        if not found or (len(found) == len(known) and settled):
            break
    return found


def between_neighbours(bounds: tuple[int, ...]) -> list[Span]:
    """The window around each of `bounds` but the first and the last."""
    return list(zip(bounds, bounds[2:], strict=False))


def local_profiles(n: int, splits: list[int], profiles: list[tuple[int, Array]]) -> Array:
    """At each step, the profiles of the nearest change's window, each given with its start."""
    edges = [0, *((a + b + 1) // 2 for a, b in pairwise(splits)), n]
    joined = np.zeros((2, n))
    for (start, own), (a, b) in zip(profiles, pairwise(edges), strict=True):
        a, b = max(a, start), min(b, start + own.shape[1])
        joined[:, a:b] = own[:, a - start : max(b, a) - start]
    return joined


class Segmentation(NamedTuple):
    """What a search found."""

    changes: list[Change]
    pvalues: list[float]
    maps: list[dict[str, Array]]  # for each change: its cells' positions, p-values and q-values
    profiles: Array
    values: dict[str, Any]  # the other result variables
    #: Under the bootstrap, the field's log P(class) net of the changes.
    class_posterior: Array | None = None

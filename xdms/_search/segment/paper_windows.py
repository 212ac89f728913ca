"""Seeded binary segmentation: which windows to test, and which changes they show.

Kovács et al., Biometrika 110 (2023). Positions are steps of the record.
"""

from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import NamedTuple

#: A window's first step, and the one after its last.
Span = tuple[int, int]
#: Searching and dating are repeated until they settle, but no more often than this. A judgement.
MOST_ROUNDS = 4
#: A change within this part of a window's length from its edge hardly affects it. A judgement.
_EDGE_PART = 10
#: The search has settled if no change moved by more steps than this. A judgement.
_SETTLED_STEPS = 2


def seeded(n: int, shortest: int) -> list[Span]:
    """Return the whole record, its halves, its quarters and so on, down to `shortest` steps.

    The windows of each layer overlap by half.
    """
    windows, n_pieces = [(0, n)], 4
    while 2 * n >= shortest * n_pieces:
        windows += [(i * n // n_pieces, (i + 2) * n // n_pieces) for i in range(n_pieces - 1)]
        n_pieces *= 2
    return windows


class Candidate(NamedTuple):
    """A window and its best split. Candidates compare by their p-values first."""

    pvalue: float  # adjusted for having searched all windows
    start: int
    split: int
    stop: int
    #: log(the window's share of the level / its own p-value), which orders windows whose ranks tie.
    strength: float = 0.0


#: For the split of each change, in order, the window that showed it.
Detections = dict[int, Candidate]


def _explains(split: int, candidate: Candidate) -> bool:
    """Return whether a change at `split` lies well inside a window, or near its best split."""
    edge = (candidate.stop - candidate.start) // _EDGE_PART
    inside = candidate.start + edge < split < candidate.stop - edge
    return inside or abs(split - candidate.split) <= edge


def pick(candidates: Iterable[Candidate], alpha: float) -> Detections:
    """Return the significant windows that no stronger window's change explains."""
    picked: Detections = {}
    for candidate in sorted(candidates, key=lambda candidate: -candidate.strength):
        if candidate.pvalue <= alpha and not any(_explains(split, candidate) for split in picked):
            picked[candidate.split] = candidate
    return dict(sorted(picked.items()))


def _has_settled(before: tuple[int, ...], after: tuple[int, ...]) -> bool:
    """Return whether a round has left as many splits as before, each near one of those."""
    distances = (min(abs(new - old) for old in before) for new in after)
    return len(after) == len(before) and max(distances) <= _SETTLED_STEPS


def detect(
    scan: Callable[[list[Span]], list[Candidate]], n: int, shortest: int, alpha: float
) -> Detections:
    """Return the changes in a record of `n` steps. `scan` tests a list of windows together.

    After the seeded windows, the search is repeated with the stretches between the changes and a
    shortest window on each side of each. Those separate the two ends of a brief shift.
    """
    tested = seeded(n, shortest)
    detections = pick(scan(tested), alpha)
    if not detections:
        return detections
    for _ in range(MOST_ROUNDS):
        known = tuple(detections)
        # Windows stay once added. Else a change that one of them showed could be lost again.
        flanks = [start for split in known for start in (split - shortest, split)]
        tested += [(start, start + shortest) for start in flanks if 0 <= start <= n - shortest]
        stretches = pairwise((0, *known, n))
        tested += [(start, stop) for start, stop in stretches if stop - start >= shortest]
        detections = pick(scan(list(dict.fromkeys(tested))), alpha)
        if not detections or _has_settled(known, tuple(detections)):
            break
    return detections


def between_neighbours(bounds: tuple[int, ...]) -> list[Span]:
    """Return the window between the neighbours of each of the inner `bounds`."""
    return list(zip(bounds, bounds[2:], strict=False))

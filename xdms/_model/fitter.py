"""Fit many series a few at a time, with one `Likelihood` for all that have the same gaps."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._series.robust import Binned
from .._shared.types import Array
from .likelihood import FEWEST_DEGREES, Fit, Likelihood
from .noise import Memory
from .whitening import by_mask
from .window import Window

#: The values in the tables of the masks that are fitted at once. A judgement.
_VALUES_IN_TABLES = 2**19


@dataclass(frozen=True)
class _Setting:
    """A window and its memories. Settings are equal if they give equal likelihoods."""

    window: Window = field(compare=False)
    fingerprint: tuple
    memories: tuple[Memory, ...]


@lru_cache(maxsize=8)
def _of_setting(setting: _Setting) -> Likelihood:
    return Likelihood(setting.window, np.arange(setting.window.n_bins)[None], setting.memories)


def of_complete_series(window: Window, memories: tuple[Memory, ...]) -> Likelihood:
    """Return the likelihood of series without gaps. All blocks, and a batch's entries, share it."""
    return _of_setting(_Setting(window, window.fingerprint, memories))


def in_tiles(window: Window, n_series: int, n_values: int) -> list[slice]:
    """Divide so many series into tiles, whose fits have about `n_values` log ratios each."""
    size = max(32, n_values // (window.memory.n_classes * window.shapes.count))
    return [slice(first, first + size) for first in range(0, n_series, size)]


class Fitted(NamedTuple):
    """The fits of a few of the series that a `Fitter` was given."""

    #: The numbers of some series, and their fit under each memory.
    series: Array
    fits: list[Fit]


class Fitter:
    """Fits tile after tile of a window's series, whatever their gaps."""

    def __init__(self, window: Window, memories: tuple[Memory, ...]) -> None:
        self.window, self.memories = window, memories
        self._complete = of_complete_series(window, memories)
        values_in_tables = sum(table.size for table in self._complete.tables)
        self._most_masks = max(1, _VALUES_IN_TABLES // values_in_tables)

    def __call__(
        self, series: Binned, control: Array | None = None, signed: bool = False
    ) -> Iterator[Fitted]:
        """Yield the fits of a few series at a time. Those with too few values are left out."""
        window = self.window
        for group in by_mask(series.observed, self._most_masks):
            if group.n_values - 1 - window.design.shape[1] < FEWEST_DEGREES:
                continue
            likelihood = self._complete
            if group.n_values < window.n_bins:
                likelihood = Likelihood(window, group.rows, self.memories)
            for tile in in_tiles(window, group.series.shape[1], window.engine.VALUES_IN_A_FIT):
                some = group._replace(series=group.series[:, tile])
                numbers = some.series.ravel()
                fits = likelihood(
                    some.terms(series.values),
                    None if control is None else control[some.series],
                    series.trust[numbers],
                    signed,
                )
                yield Fitted(numbers, fits)

"""Put the values of the cells or steps that were used back among all those of the input."""

import numpy as np

from .types import Array


class Scatter:
    """A function that puts values at `positions` in an array of `size` that is NaN elsewhere."""

    def __init__(self, positions: Array, size: int) -> None:
        self.positions, self.size = positions, size
        #: Whether the positions are all of the array's, in order, so that nothing has to move.
        self.in_place = positions.size == size and bool((positions[1:] > positions[:-1]).all())

    def __call__(self, values: Array) -> Array:
        if self.in_place:
            return values
        full = np.full(self.size, np.nan)
        full[self.positions] = values
        return full

"""The field's weighted mean at each step: over the cells that rose, that fell, and over all."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from .types import GROUPS, Array, Frame


def membership(signs: Array, weights: Array) -> Array:
    """Return each cell's weight in each of the `GROUPS`, as (cell, group).

    A cell's sign is 1 if it rose, -1 if it fell, and 0 if it did not change.
    """
    return np.column_stack([signs > 0, signs < 0, np.ones(signs.size)]) * weights[:, None]


@dataclass(frozen=True)
class GroupTotals:
    """The weighted sums over each group's cells, from which its mean follows."""

    #: For each `Block.variable`, (2, step, group): the sums of the values, and of the weights.
    sums: dict[int, Array]

    def merge(self, other: Self) -> Self:
        """Return the totals of both sets of cells together."""
        added = {key: self.sums.get(key, 0) + sums for key, sums in other.sums.items()}
        return type(self)(self.sums | added)


def mean_variables(
    means: dict[int, Array],
    fit: Callable[[Array, Array], Array],
    present: Array,
    frame: Frame,
    further: tuple[str, ...] = (),
) -> dict[str, Array]:
    """Return the result variables `GROUP_mean` and `GROUP_fit`, each as (variable, step).

    `means` holds (present step, group) for each `Block.variable`, with NaN for no data. Its groups
    are the `GROUPS` and then any `further`. `present` picks the sorted steps that have data.
    ``fit(series, observed)`` returns a fitted series, from the steps where `observed` is True.
    """
    variables: dict[str, Array] = {}
    steps = frame.order[present]  # on the input's time axis
    for group, name in enumerate(GROUPS + further):
        mean, fitted = np.full((2, len(frame.starts), frame.order.size), np.nan)
        for row, variable in enumerate(frame.starts):
            if variable not in means:
                continue
            series = means[variable][:, group]
            observed = np.isfinite(series)
            if observed.any():
                mean[row, steps] = series
                fitted[row, steps[observed]] = fit(np.nan_to_num(series), observed)[observed]
        variables |= {f"{name}_mean": mean, f"{name}_fit": fitted}
    return variables

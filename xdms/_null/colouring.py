"""From innovations to noise, in NumPy: shuffle them, and give them their memory back."""

import numpy as np

from .._series.regression import product
from .._shared.types import Array
from .types import Filter

#: Steps whose running means come from one matrix product.
_RUN = 8


def shuffle(values: Array, observed: Array | None, orders: Array, slots: Array) -> Array:
    """Reorder time, as (step, draw, cell).

    Under the mask `observed`, each cell's own values go to its own slots, in the order of the draw.
    """
    if observed is None or observed.all():
        return values.take(orders.T[np.argsort(slots)], axis=0)
    n, width = values.shape
    own = values[orders].transpose(0, 2, 1)[observed[orders].transpose(0, 2, 1)]
    ordered, shuffled = np.zeros((len(orders), width, n)), np.empty((n, len(orders), width))
    ordered[:, observed[slots].T] = own.reshape(len(orders), -1)
    shuffled[slots] = ordered.transpose(2, 0, 1)
    return shuffled


def _running_means(poles: Array, steps: int) -> Array:
    """(step, mean, source): the means before each step and after the last.

    Their sources are the means before the first step, and then the values.
    """
    table = np.zeros((steps + 1, poles.size, poles.size + steps))
    table[0, :, : poles.size] = np.eye(poles.size)
    for t in range(steps):
        table[t + 1] = poles[:, None] * table[t]
        table[t + 1, :, poles.size + t] = 1
    return table


class _Filter:
    """Filters consecutive (step, resample, cell) values, a run of steps at a time.

    The filter's parts commute. With the echo and the AR(1) first, the rest is alike in all cells
    but for its weights, and takes a few large products in place of many small ones.
    """

    def __init__(self, filters: Array, poles: Array, echo: float) -> None:
        self._filters, self._echo = np.ascontiguousarray(filters), echo
        self._table, shape = _running_means(poles, _RUN), filters.shape[1:]
        self._sources = np.zeros((poles.size + _RUN, *shape))
        self._means = np.empty((_RUN + 1, poles.size, *shape))
        self._carried = np.zeros(shape)  # what the last step adds to the next

    def advance(self, values: Array, offset: Array | float, out: Array | None = None) -> None:
        steps, (_, count, n_sources) = len(values), self._table.shape
        own, carried = self._sources[count : count + steps], self._carried
        np.add(values, offset, out=own)
        for row in own:
            echoed = self._echo * row if self._echo else None
            row += carried
            np.multiply(row, self._filters[Filter.PHI], out=carried)
            if echoed is not None:
                carried += echoed
        needed = slice(steps if out is None else 0, steps + 1)
        rows = self._table[needed].reshape(-1, n_sources)
        means = self._means[needed].reshape(len(rows), -1)
        product(rows, self._sources.reshape(n_sources, -1), means)
        self._sources[:count] = self._means[steps]
        if out is not None:
            np.einsum("krc,tkrc->trc", self._filters[:count], self._means[:steps], out=out)
            out += own
            out *= self._filters[Filter.SCALE]


def _runs(values: Array) -> list[Array]:
    return [values[start : start + _RUN] for start in range(0, len(values), _RUN)]


def _in_order(values: Array, order: Array) -> Array:
    return np.take_along_axis(values, order[:, None], axis=0)


def colour(
    shuffled: Array, filters: Array, observed: Array, poles: Array, echo: float, signs: Array
) -> Array:
    """Noise from all but the first draw of innovations, given (`Filter`, resample, cell).

    The filters warm up on every second step of the draw before, and stand still across gaps.
    `shuffled` may be overwritten.
    """
    earlier, values, complete = shuffled[1::2, :-1], shuffled[:, 1:], observed.all()
    share = len(values) / np.maximum(observed.sum(axis=0), 1)
    offset = np.einsum("t,trc->rc", signs, earlier) * share
    if not complete:
        # Each cell's values close ranks, with its gaps before the warm-up and after the record.
        seen, order = observed[1::2], np.argsort(~observed, axis=0, kind="stable")
        earlier = _in_order(earlier * seen[:, None], np.argsort(seen, axis=0, kind="stable"))
        values = _in_order(values, order)
    noise = _Filter(filters, poles, echo)
    for run in _runs(earlier):
        noise.advance(run, 0.0)
    for run in _runs(values):
        noise.advance(run, offset, out=run)
    return values if complete else _in_order(values, np.argsort(order, axis=0))

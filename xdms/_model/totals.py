"""Evidence that is added up over the shapes: log Σ prior(s) · exp evidence(s)."""

from collections.abc import Callable, Iterable
from typing import NamedTuple, Self

import numpy as np

from .._shared.types import Array
from .window import Window

#: The log prior of a shape that is left out. Compiled loops take no infinity.
_NEVER = -1e30


def _log_sum(window: Window, evidence: Array, log_prior: Array) -> Array:
    rows = np.ascontiguousarray(evidence).reshape(-1, evidence.shape[-1])
    totals = np.empty(len(rows))
    window.engine.log_sum_of_rows(rows, log_prior, totals)
    return totals.reshape(evidence.shape[:-1])


def over_tested_shapes(window: Window, evidence: Array, log_prior: Array) -> Array:
    """Add up (…, shape) evidence over the shapes that the p-value is for."""
    return _log_sum(window, evidence, np.where(window.shapes.tested, log_prior, _NEVER))


class Totals(NamedTuple):
    """The total over the shapes that the p-value is for, and that over the gradual ones."""

    tested: Array
    #: It is the same as `tested` if the window has no gradual shapes.
    gradual: Array

    @classmethod
    def of(cls, window: Window, evidence: Array, log_prior: Array) -> Self:
        """Add up (…, shape) evidence over the shapes."""
        tested, is_gradual = over_tested_shapes(window, evidence, log_prior), window.shapes.gradual
        if not is_gradual.any():
            return cls(tested, tested)
        of_gradual = evidence.compress(is_gradual, axis=-1)
        return cls(tested, _log_sum(window, of_gradual, log_prior[is_gradual]))

    @classmethod
    def joined(cls, join: Callable[[list[Array]], Array], pieces: Iterable[Self]) -> Self:
        """Join several totals by a function such as `np.hstack`."""
        tested, gradual = zip(*pieces, strict=True)
        return cls(join(list(tested)), join(list(gradual)))

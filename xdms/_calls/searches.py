"""What the searches for several changes and for regions have in common."""

from numbers import Real

import numpy as np

from .._input.field import Field
from .._output.results import schema
from .._shared.options import Options
from .._shared.types import Array, Outcome, Spec


def check_level(alpha: float, options: Options) -> None:
    """Refuse an `alpha` that is no level, or that the resamples cannot reach."""
    if not (isinstance(alpha, Real) and 0 < float(alpha) < 1):
        raise ValueError(f"alpha={alpha!r} is not a level. Pass a number between 0 and 1.")
    if options.resampled and alpha < 1 / (options.n_resamples + 1):
        raise ValueError(
            f"{options.n_resamples} resamples cannot give a p-value of {alpha}, so nothing could "
            f"be found. Pass n_resamples={round(5 / float(alpha)) - 1} or more."
        )


def largest_count(outcomes: list[Outcome], name: str) -> int:
    """Return the most changes or regions of any entry. One that was not tested has none."""
    return max(outcome.values.get(name, 0) for outcome in outcomes)


def gather(outcomes: list[Outcome], name: str, field: Field) -> Array:
    """Return a variable of the whole record, as an array (*batch, *its axes in the schema)."""
    spec = schema.spec(name, field)
    array = np.full((len(outcomes), *spec.shape), spec.fill, spec.dtype)
    for entry, outcome in enumerate(outcomes):
        if np.size(values := outcome.values.get(name, ())):
            array[entry] = values
    return array.reshape((*field.layout.batch_shape, *spec.shape))


def gather_rows(outcomes: list[Outcome], name: str, field: Field, n_rows: int, spec: Spec) -> Array:
    """Return a variable with a row for each change, segment or region.

    The array is (*batch, row, *spec.shape). An entry with fewer than `n_rows` is padded.
    """
    array = np.full((len(outcomes), n_rows, *spec.shape), spec.fill, spec.dtype)
    for entry, outcome in enumerate(outcomes):
        if np.size(rows := outcome.values.get(name, ())):
            array[entry, : len(rows)] = rows
    return array.reshape((*field.layout.batch_shape, n_rows, *spec.shape))

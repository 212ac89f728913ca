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


def most_of(outcomes: list[Outcome], count: str) -> int:
    """The largest value of a count in the batch. An entry that was not tested has none."""
    return max(entry.values.get(count, 0) for entry in outcomes)


def gather(
    outcomes: list[Outcome], name: str, field: Field, length: int | None, of_regions: bool = False
) -> Array:
    """One variable over the batch. If it has a row for each finding, it is padded to `length`."""
    # A region lies in one variable, so its sizes are plain numbers.
    spec = Spec() if of_regions and name in schema.PER_VARIABLE else schema.spec(name, field)
    shape = spec.shape if length is None else (length, *spec.shape)
    array = np.full((len(outcomes), *shape), spec.fill, spec.dtype)
    for i, entry in enumerate(outcomes):
        if np.size(value := entry.values.get(name, ())):
            array[i if length is None else (i, slice(len(value)))] = value
    return array.reshape((*field.layout.batch_shape, *shape))

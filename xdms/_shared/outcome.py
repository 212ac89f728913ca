"""The result variables that every calibration gives, on the input's own axes."""

from typing import Any, NamedTuple, Self

import numpy as np

from . import assumptions
from .census import Census
from .flags import LEVEL, Flag
from .noise_sums import NoiseSums
from .options import MIN_STEPS, Options
from .scatter import Scatter
from .types import Array, Frame, Outcome

#: A date with no more steps than this on one side may be set by an outlier. A judgement.
EDGE_STEPS = 2


class CellFindings(NamedTuple):
    """What each cell shows when it is tested alone. Each field is (cell,)."""

    position: Array  # among all cells of the input
    statistic: Array  # the largest C within the boundary
    split: Array  # the first step after the cell's best split, among the steps used
    shift: Array  # the change at that split, in the data's units

    @classmethod
    def joined(cls, pieces: tuple[Self, ...]) -> Self:
        """Return the findings of several sets of cells, end to end."""
        if len(pieces) == 1:
            return pieces[0]
        return cls(*map(np.concatenate, zip(*pieces, strict=True)))


def _counts(census: Census) -> dict[str, Any]:
    """Return the result variables that count steps and cells."""
    return {
        "n_times": census.n_steps,
        "n_features": census.used,
        "n_features_dropped": census.gappy,
        "flags": Flag.FEATURES_DROPPED if census.gappy else 0,
    }


def untestable(census: Census, options: Options) -> Outcome | None:
    """Return the outcome of an entry that cannot be tested, or None if it can be.

    Raises if there are gaps and the options rule them out.
    """
    n = census.n_steps
    if options.gaps == "raise" and n and (census.gappy or n < census.present.size):
        raise ValueError(
            f"The data has gaps: {census.gappy} cell(s) miss some steps, and "
            f"{census.present.size - n} time step(s) are missing everywhere. Use gaps='drop' to "
            "leave them out, or gaps='keep' with calibration='bootstrap' or 'permutation'."
        )
    fault = options.length_fault(n) if n else None
    if not fault and not census.used:
        remedy = "Check the selection, the mask and the weights."
        if census.gappy and options.gaps == "keep":
            remedy = f"A cell needs at least {MIN_STEPS} values."
        elif census.gappy:
            remedy = "Use gaps='keep' with calibration='bootstrap' or 'permutation'."
        fault = (
            f"There is no usable cell: {census.gappy} have gaps, {census.constant} are constant, "
            f"and the rest are empty or have weight 0. {remedy}"
        )
    if not fault:
        return None
    values = _counts(census)
    return Outcome(values | {"flags": values["flags"] | Flag.NO_USABLE_DATA}, fault)


def describe(census: Census, noise: NoiseSums, frame: Frame, options: Options) -> dict[str, Any]:
    """Return the result variables that say what was tested, and the flags that all tests check.

    `census` counts the cells that were tested. `noise` may be theirs less the field's steps.
    """
    values = _counts(census)
    values["flags"] |= assumptions.broken(noise, frame.clock, options) | frame.flags
    return values | {
        "lag1_autocorrelation": assumptions.lag1_autocorrelation(noise),
        "effective_features": assumptions.effective_features(noise),
    }


def on_time(profiles: Array, noise: NoiseSums, frame: Frame) -> dict[str, Array]:
    """Return the result variables `max_profile` and `sum_profile`, on the input's time axis.

    `profiles` is (max² or sum, split). Split 0 is no split.
    """
    steps = frame.order[noise.census.present]
    largest_squares, sums = profiles[:, 1 : steps.size]
    scatter = Scatter(steps[1:], frame.order.size)
    return {
        "max_profile": scatter(np.sqrt(largest_squares)),
        "sum_profile": scatter(sums * noise.weight_scale),
    }


def finish(
    noise: NoiseSums,
    frame: Frame,
    profiles: Array,
    split: int,
    cells: CellFindings,
    values: dict[str, Any],
) -> Outcome:
    """Return a test's outcome, with its date, profiles and maps on the input's own axes.

    `values` holds the p-values and flags so far, with `cell_pvalue` and `cell_qvalue` in the order
    of `cells`. It is updated in place. `split` is the field's, among the steps used.
    """
    steps = frame.order[noise.census.present]
    room = min(split - values.get("ar_order", 0), steps.size - split)
    if values["pvalue"] <= LEVEL and room <= EDGE_STEPS:
        values["flags"] |= Flag.DATE_AT_EDGE
    on_grid = Scatter(cells.position, frame.n_cells)
    values |= {
        "change_index": steps[split],
        **on_time(profiles, noise, frame),
        "cell_statistic": on_grid(cells.statistic),
        "cell_pvalue": on_grid(values["cell_pvalue"]),
        "cell_qvalue": on_grid(values["cell_qvalue"]),
        "cell_change_index": on_grid(steps.astype(float)[cells.split]),
        "cell_shift": on_grid(cells.shift),
    }
    return Outcome(values)

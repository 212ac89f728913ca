"""Recognise cells that hold only what arithmetic leaves of a zero.

Unpacking computes raw * scale_factor + add_offset, which turns a zero into the last digit of the
offset. That digit differs from file to file, and would pass for a change without any noise. It is
known by being tiny beside the variable's other cells.
"""

import numpy as np

from .._shared.types import Array

#: The powers of ten by which cells' sizes are counted.
_DECADES = np.arange(-60, 40)
#: A cell rests if it rises at fewer than this share of its steps. Noise rises at half of them.
_RESTING = 0.05
#: The offset follows the variable's largest value, which can be this many times a usual one.
_LARGEST_OFFSET = 128
#: Double precision has digits to spare: nothing measured is this small beside a usual value.
_NEGLIGIBLE = 1e-12


def _rests(x: Array) -> Array:
    return np.asarray((x[1:] > x[:-1]).sum(axis=0) < max(_RESTING * len(x), 3))


def count_sizes(x: Array) -> Array:
    """Count (time, cell) values' cells by their power of ten, in rows for moving and resting."""
    # The middle of the largest in each fifth of the record, which a wrong map does not move.
    starts = np.linspace(0, len(x), 5, endpoint=False).astype(int)
    stops = np.maximum(np.append(starts[1:], len(x)), starts + 1)
    largest = [np.fmax.reduce(np.abs(x[a:b])) for a, b in zip(starts, stops, strict=True)]
    sizes = np.median(np.nan_to_num(largest), axis=0)
    counts = np.zeros((2, _DECADES.size), int)
    decades = np.searchsorted(_DECADES[1:], np.log10(sizes[sizes > 0], dtype=float))
    np.add.at(counts, (_rests(x)[sizes > 0].astype(int), decades), 1)
    return counts


def usual_size(counts: Array) -> float:
    """Return the power of ten of a variable's larger cells, from the sum of `count_sizes`.

    Cells that rest may be residues or fill values, so they count only if there are no others.
    """
    moving, resting = counts
    cells = moving if moving.any() else resting
    return float(10.0 ** _DECADES[np.searchsorted(np.cumsum(cells), 0.75 * cells.sum())])


def is_residue(x: Array, largest: Array, precision: float, usual: float) -> Array:
    """Return whether each cell is a zero but for rounding, given its `largest` absolute value."""
    residue = largest < max(precision, _NEGLIGIBLE) * usual
    # In single precision a real cell can be this small too, but it would move, or hold counts.
    cells = np.flatnonzero(~residue & (largest < _LARGEST_OFFSET * precision * usual))
    residue[cells] = _rests(x[:, cells])
    return np.asarray(residue & ((largest != np.rint(largest)) | (largest < precision * usual)))

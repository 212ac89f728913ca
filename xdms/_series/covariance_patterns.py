"""Find the patterns uₖ and their products, which `kinds/covariance.py` describes and tests.

It takes two passes. With J the cells' jumps at some sampled steps, as (step, cell), and W their
weights, the first adds up J W Jᵀ, whose eigenvectors are the patterns at those steps. The second
finds each cell's loading on them, and adds up the patterns at all steps.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .._execute import Handle, Runner
from .._shared.types import Additive, Array, Block, first_peak, merge
from .blocks import usable
from .coverage import COMPLETE, STEADY
from .kinds.covariance import standardised_jumps
from .record import CovariancePatterns, Record
from .regression import COLLINEAR, centre, dot, ratio, step_gains

#: There is a pattern for every so many steps, but at least two, up to the most. Judgements.
_STEPS_FOR_A_PATTERN, _MOST_PATTERNS = 12, 4
#: The most steps, evenly spaced, from which the patterns are found. A judgement.
_SAMPLED_STEPS = 256


class _TileOfJumps(NamedTuple):
    """Some cells' anomalies and jumps, as (step, cell)."""

    anomalies: Array
    jumps: Array
    has_jump: Array
    #: The jumps at the sampled steps only.
    sampled: Array
    #: (cell): its weight, or 0 if it has too many gaps to shape the patterns.
    weights: Array


def _tiles_of_jumps(block: Block, record: Record) -> Iterator[_TileOfJumps]:
    as_for_the_mean = replace(record, options=replace(record.options, kind="mean"))
    for series in usable(block, as_for_the_mean):
        jumps, has_jump = standardised_jumps(series.values, series.known)
        steps = np.unique(np.linspace(1, len(jumps) - 1, _SAMPLED_STEPS).astype(int))
        weights = np.where(series.known.mean(axis=0) >= COMPLETE, series.weights, 0)
        yield _TileOfJumps(series.values, jumps, has_jump, jumps[steps], weights)


@dataclass(frozen=True)
class _JumpProducts(Additive):
    """J W Jᵀ of some cells, as (sampled step, sampled step), and the number that have weight."""

    matrix: Array
    n_cells: int


def _jump_products(block: Block, record: Record) -> _JumpProducts | None:
    total = None
    for tile in _tiles_of_jumps(block, record):
        matrix = tile.sampled * tile.weights @ tile.sampled.T
        total = merge(total, _JumpProducts(matrix, int(np.count_nonzero(tile.weights))))
    return total


def _leading_axes(products: _JumpProducts | None, record: Record) -> Array | None:
    """Return the (sampled step, pattern) matrix that turns a cell's jumps into its loadings.

    It is None if the field has fewer than two patterns.
    """
    if products is None or products.n_cells < 2:
        return None
    # Each step counts alike, or the patterns would fit the noise of the widest ones.
    unit = np.sqrt(ratio(1.0, np.diag(products.matrix)))[:, None]
    eigenvalues, eigenvectors = np.linalg.eigh(unit * products.matrix * unit.T)
    strongest_first = np.flatnonzero(eigenvalues > COLLINEAR * eigenvalues[-1])[::-1]
    kept = strongest_first[: np.clip(record.n // _STEPS_FOR_A_PATTERN, 2, _MOST_PATTERNS)]
    if kept.size < 2:
        return None
    return unit * eigenvectors[:, kept] / eigenvalues[kept]


@dataclass(frozen=True)
class _PatternSums(Additive):
    """Sums over some cells."""

    #: (step, pattern): of the cells' jumps and of their anomalies, times their loadings.
    jumps: Array
    anomalies: Array
    #: (step): of their weighted squared jumps, which is r², and of the weights that have a jump.
    squares: Array
    coverage: Array
    #: (pattern): of their loadings.
    loadings: Array


def _pattern_sums(block: Block, record: Record, axes: Array | None) -> _PatternSums | None:
    if axes is None:
        return None
    total = None
    for tile in _tiles_of_jumps(block, record):
        loadings = (tile.sampled * tile.weights).T @ axes
        sums = _PatternSums(
            jumps=tile.jumps @ loadings,
            anomalies=tile.anomalies @ loadings,
            squares=tile.jumps**2 @ tile.weights,
            coverage=tile.has_jump @ tile.weights,
            loadings=loadings.sum(axis=0),
        )
        total = merge(total, sums)
    return total


def _well_covered(coverage: Array) -> Array:
    """Return a (step, 1) mask of the steps at which enough cells have a jump to show a pattern."""
    usual = np.median(coverage)
    over_a_tenth = ndimage.uniform_filter1d(coverage[1:], coverage.size // 10 + 1)
    is_steady = np.append(False, over_a_tenth >= STEADY * usual)
    return ((coverage > COMPLETE / 2 * usual) & is_steady)[:, None]


def _with_patterns(sums: _PatternSums | None, record: Record) -> Record:
    if sums is None:
        return record
    sign = np.where(sums.loadings < 0, -1, 1)  # a pattern rises with most of its cells
    known = _well_covered(sums.coverage)
    patterns = sums.jumps * sign
    relative = ratio(patterns, sums.squares[:, None]) * known  # uₖ / r²
    first, second = np.triu_indices(patterns.shape[1])
    products = centre(relative[:, first] * patterns[:, second], known, None)
    explained_by_step = ratio(step_gains(products, known).max(axis=0), dot(products, products))
    changed = first[first_peak(explained_by_step)]
    covariance = CovariancePatterns(
        jumps=ratio(relative[:, [changed]], relative[:, changed].std()),
        anomalies=sums.anomalies[:, [changed]] * sign[changed],
        products=ratio(products, products.std(axis=0)),
        known=known,
    )
    return replace(record, covariance=covariance)


def add_to_record(run: Runner, record: Handle) -> Handle:
    """Return a handle to the record with its `covariance`, which stays None without patterns."""
    products = run.reduce("covariance", _jump_products, record)
    axes = run.each("axes", _leading_axes, products, record)
    sums = run.reduce("series", _pattern_sums, record, axes)
    return run.each("products", _with_patterns, sums, record)

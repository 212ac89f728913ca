"""Seeded synthetic data: the scenarios of Wang and Feng's study, and climate-like fields."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr

from ._shared.options import is_count
from ._shared.types import Array

__all__ = ["add_gaps", "add_step", "field", "rainfall", "scenario", "slow_mode_field"]

#: The steps that are drawn and discarded, so that an autoregression forgets its start. The number
#: is a judgement, and every seeded field depends on it.
_BURN_IN = 50


def _check(condition: bool, message: str) -> None:
    """Refuse an argument with `message`, unless the condition holds."""
    if not condition:
        raise ValueError(message)


def _labelled(values: Array, *dims: str) -> xr.DataArray:
    """Return values (time, *dims) as a DataArray whose coordinates count from 0."""
    dims = ("time", *dims)
    coords = {dim: np.arange(size) for dim, size in zip(dims, values.shape, strict=True)}
    return xr.DataArray(values, coords, dims, name="value")


def _autoregress(noise: Array, coefficients: Array) -> Array:
    """Return x[t] = noise[t] + Σ coefficients[lag − 1] x[t − lag], without the burn-in.

    `noise` is (time, ...) and is overwritten. `coefficients` is (lag,), or (lag, ...) if each cell
    has others.
    """
    if coefficients.any():
        for t in range(1, len(noise)):
            for lag, coefficient in enumerate(coefficients[:t], start=1):
                noise[t] += coefficient * noise[t - lag]
    return noise[_BURN_IN:]


def _cell_positions(cells: Any, n_cells: int) -> Array:
    """Return the flat positions of the cells that the argument `cells` of `add_step` chooses."""
    if cells is None:
        return np.arange(n_cells)
    positions = np.arange(cells) if is_count(cells, 0) else np.asarray(cells)
    _check(
        positions.ndim == 1 and (positions.dtype.kind in "iu" or not positions.size),
        f"cells={cells!r} is not valid. Pass a number of cells or their flat positions, such as "
        "np.flatnonzero(mask).",
    )
    positions = positions.astype(int)
    _check(
        -n_cells <= positions.min(initial=0) and positions.max(initial=0) < n_cells,
        f"The field has only {n_cells} cells.",
    )
    return positions


def _scenario_one(n_steps: int, n_cells: int, rng: np.random.Generator) -> Array:
    """Draw Gaussian noise (cell, time) of unit variance, which is an AR(1) along the cells."""
    values = rng.standard_normal((n_cells, n_steps))
    for cell in range(1, n_cells):
        values[cell] = 0.5 * values[cell - 1] + np.sqrt(1 - 0.5**2) * values[cell]
    return values


def _scenario_two(n_steps: int, n_cells: int, rng: np.random.Generator) -> Array:
    """Draw t noise (cell, time) of unit variance, with a correlation of 0.5 in blocks of 5 cells.

    A block's correlation matrix has the eigenvalue 1 + 4 × 0.5 = 3 for the block's mean, and 0.5
    for departures from it. So its square root scales those by √3 and by √0.5.
    """
    values = rng.standard_t(5, (n_cells, n_steps)) * np.sqrt(3 / 5)  # t has the variance 5 / 3
    blocks = values[: n_cells - n_cells % 5].reshape(-1, 5, n_steps)
    mean = blocks.mean(axis=1, keepdims=True)
    blocks[:] = np.sqrt(0.5) * (blocks - mean) + np.sqrt(3) * mean
    return values


def add_step(
    data: xr.DataArray, shift: float, *, at: int | None = None, cells: Any = None
) -> xr.DataArray:
    """Return a copy of `data` with a step added.

    Parameters
    ----------
    data : xarray.DataArray
        A field with a ``time`` dimension.
    shift : float
        The size of the step.
    at : int, optional
        The position of the first step of the new regime; by default the middle.
    cells : int or array_like of int, optional
        The number of cells that change, counted from the first, or their flat positions.
        By default all change.

    Returns
    -------
    xarray.DataArray

    Examples
    --------
    >>> from xdms.datasets import add_step, field
    >>> flat = 0 * field(8, 2, rng=0)
    >>> float(add_step(flat, 2.0, at=5, cells=1).sum())
    6.0
    """
    ordered = data.transpose("time", ...)
    n = len(ordered)
    at = n // 2 if at is None else at
    _check(is_count(at, 0) and at <= n, f"at={at!r} is not a position from 0 to {n}.")
    values = np.array(ordered.values, float, order="C").reshape(n, -1)
    values[at:, _cell_positions(cells, values.shape[1])] += shift
    return ordered.copy(data=values.reshape(ordered.shape)).transpose(*data.dims)


def scenario(
    name: Literal["I", "II"],
    n: int = 200,
    p: int = 200,
    *,
    signal: float = 0.0,
    changed: int = 1,
    tau: int | None = None,
    rng: Any = None,
) -> xr.DataArray:
    """Draw from a scenario of Wang and Feng's study. Time steps are independent.

    Parameters
    ----------
    name : {"I", "II"}
        "I" is Gaussian, with correlation ``0.5 ** abs(i - j)`` between cells. "II" mixes
        standardised t variables with 5 degrees of freedom, by the symmetric square root of a
        correlation of 0.5 within blocks of five cells.
    n, p : int
        The numbers of time steps and cells.
    signal : float
        The squared length Δ of the change. Each changed cell moves by ``sqrt(signal / changed)``.
    changed : int
        How many cells change, counted from the first.
    tau : int, optional
        The number of steps before the change; by default half.
    rng : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    xarray.DataArray
        Over ``time`` and ``feature``.

    Examples
    --------
    >>> from xdms.datasets import scenario
    >>> scenario("I", 200, 100, signal=2, changed=10, rng=0).shape
    (200, 100)
    """
    _check(name in ("I", "II"), f"name={name!r} is not a scenario. Use 'I' or 'II'.")
    _check(is_count(n, 1) and is_count(p, 1), "n and p must be positive ints.")
    _check(
        signal >= 0 and is_count(changed, 1), "signal must be at least 0, and changed at least 1."
    )
    draw = _scenario_one if name == "I" else _scenario_two
    values = draw(n, p, np.random.default_rng(rng))
    return add_step(
        _labelled(values.T, "feature"), np.sqrt(signal / changed), at=tau, cells=changed
    )


def field(
    n: int,
    side: int,
    length: float = 0.0,
    ar: float | Sequence[float] | Array = 0.0,
    *,
    ma: float = 0.0,
    noise: Literal["normal", "exponential"] = "normal",
    shift: float = 0.0,
    changed: int | None = None,
    rng: Any = None,
) -> xr.DataArray:
    """Draw a climate-like field: smooth in space, with memory in time, and of unit variance.

    Parameters
    ----------
    n, side : int
        The number of time steps, and of cells along each side of the grid.
    length : float
        The width, in cells, of the periodic Gaussian filter that smooths the noise.
    ar : float, sequence of float, or array of shape (side, side)
        The AR(1) coefficient, the coefficients of a higher order, or an AR(1) coefficient for
        each cell. The first 50 steps are discarded.
    ma : float
        An MA(1) coefficient.
    noise : {"normal", "exponential"}
        The distribution of the noise before it is smoothed.
    shift : float
        The size of a step from the middle of the record on.
    changed : int, optional
        How many cells take the step, counted from the first; by default all.
    rng : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    xarray.DataArray
        Over ``time``, ``y`` and ``x``.

    Examples
    --------
    >>> from xdms.datasets import field
    >>> round(float(field(120, 30, 3, 0.3, rng=0).std()), 6)
    1.0
    """
    from scipy.ndimage import gaussian_filter

    _check(is_count(n, 2) and is_count(side, 1), "n must be an int of at least 2, and side of 1.")
    _check(length >= 0, f"length={length!r} is negative. Use 0 for no smoothing.")
    _check(noise in ("normal", "exponential"), f"noise={noise!r}: use 'normal' or 'exponential'.")
    ar = np.asarray(ar, float)
    _check(ar.ndim < 2 or ar.shape == (side, side), f"A map of ar must have shape {side, side}.")
    roots = np.roots([1, *-ar]) if ar.ndim == 1 else ar
    _check(bool((np.abs(roots) < 1).all()), "ar is not stationary. Use smaller coefficients.")
    rng, shape = np.random.default_rng(rng), (n + _BURN_IN, side, side)
    values = rng.standard_normal(shape) if noise == "normal" else rng.exponential(size=shape) - 1
    if length:
        values = gaussian_filter(values, (0, length, length), mode="wrap")
    values[1:] += ma * values[:-1]
    values = _autoregress(values, ar if ar.ndim == 1 else ar[None])
    return add_step(_labelled(values / values.std(), "y", "x"), shift, cells=changed)


def slow_mode_field(n: int = 120, side: int = 30, *, rng: Any = None) -> xr.DataArray:
    """Draw a field with little memory of its own and one slow pattern that all cells share.

    It is ``field(n, side, 2, 0.2)`` plus ``0.7 * u(t) * cos(0..6 across cells)``, where ``u`` is an
    AR(1) with coefficient 0.8 and unit variance.

    Parameters
    ----------
    n, side : int
        As for :func:`field`.
    rng : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    xarray.DataArray
    """
    rng = np.random.default_rng(rng)
    base = field(n, side, 2, 0.2, rng=rng)
    # Noise of 0.6 = √(1 − 0.8²) gives the series unit variance.
    series = _autoregress(0.6 * rng.standard_normal(n + _BURN_IN), np.array([0.8]))
    pattern = np.cos(np.linspace(0, 6, side * side)).reshape(side, side)
    return base + 0.7 * series[:, None, None] * pattern


def rainfall(
    n: int, side: int, length: float = 2.0, ar: float = 0.3, *, rng: Any = None
) -> xr.DataArray:
    """Draw a skewed field that is zero 60% of the time: ``max(field - 0.25, 0) ** 2``.

    Parameters
    ----------
    n, side, length, ar
        As for :func:`field`.
    rng : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    xarray.DataArray
    """
    return (field(n, side, length, ar, rng=rng) - 0.25).clip(min=0) ** 2


def add_gaps(data: xr.DataArray, share: float, *, run: int = 1, rng: Any = None) -> xr.DataArray:
    """Return a copy of `data` with gaps, drawn independently for each cell.

    Parameters
    ----------
    data : xarray.DataArray
        A field with a ``time`` dimension.
    share : float
        The expected share of missing values.
    run : int
        Gaps come in runs of this many steps, at an offset that differs between cells.
    rng : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    xarray.DataArray
    """
    _check(
        0 <= share < 1 and is_count(run, 1), "share must be from 0 to below 1, and run at least 1."
    )
    rng, ordered = np.random.default_rng(rng), data.transpose("time", ...)
    n_steps, n_cells = len(ordered), ordered[0].size
    # Each cell's record is cut into slots of `run` steps, and a slot is missing as a whole.
    slot = (np.arange(n_steps)[:, None] + rng.integers(run, size=n_cells)) // run
    missing = np.take_along_axis(rng.random((n_steps // run + 2, n_cells)) < share, slot, axis=0)
    return ordered.where(~missing.reshape(ordered.shape)).transpose(*data.dims)

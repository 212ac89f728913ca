"""The three tests that Wang and Feng compare DMS with. All assume independent time steps.

Each takes its input as :meth:`xdms.DMSAccessor.test` does, is lazy for dask input, and returns
``pvalue``, ``log_pvalue``, ``statistic``, the counts of what was used, and ``flags``.
"""

from collections.abc import Hashable
from typing import Any, Literal

import xarray as xr
from dask.utils import format_bytes

from ._baselines import method
from ._calls import attributes, variables
from ._calls.call import with_engine
from ._calls.review import review
from ._execute import Deferred
from ._execute.resources import budget
from ._input.field import Dims, Field, read_field
from ._output.results import schema
from ._output.results.building import build_result
from ._shared.options import Options, draw_seed
from ._shared.remedies import Settings

__all__ = ["lzzl", "wzwy", "yc"]


def _options(gaps: str, **others: Any) -> Options:
    """Return the checked options of a comparison test, none of which can keep gaps."""
    if gaps == "keep":
        raise ValueError(
            "The comparison tests need complete series. Use gaps='drop', or obj.dms.test with "
            "gaps='keep'."
        )
    return Options(gaps=gaps, **others)


def _result(test_name: str, field: Field, options: Options) -> xr.Dataset:
    """Run the function of that name in `_baselines/method.py`, and return its labelled result."""
    runner = Deferred(field.layout)
    outcomes = getattr(method, test_name)(runner, field.frame, options)
    specs = {name: schema.spec(name, field) for name in variables.OF_COMPARISON_TEST}
    arrays = runner.collect(outcomes, specs, field.lazy, review(Settings()))
    attrs = attributes.of_any_result(options, field, test_name)
    attrs["calibration"] = "multiplier bootstrap" if options.resampled else "asymptotic"
    return build_result(arrays, field, attrs)


def _check_fits_in_memory(field: Field) -> None:
    """Refuse a field that is too large for LZZL, which sorts across all cells."""
    layout, limit = field.layout, budget("lzzl-bytes")
    entries_at_once = 1
    if layout.lazy:
        entries_at_once = max(columns[0].n_entries for columns in layout.columns.values())
    size = 8 * layout.n_steps * layout.n_cells * entries_at_once  # in bytes, as float64
    if size > limit:
        raise ValueError(
            f"LZZL needs the whole field in memory, and this one takes {format_bytes(size)}, above "
            f"the limit of {format_bytes(limit)}. Coarsen the field, chunk any batch dimension, "
            "use obj.dms.test, or raise the limit with dask.config.set({'xdms.lzzl-bytes': ...})."
        )


def _bootstrap_options(boundary: float, gaps: str, n_resamples: int, rng: Any) -> Options:
    """Return the options of a multiplier bootstrap.

    It assumes what a permutation does, so it takes that calibration and is flagged alike.
    """
    return _options(
        gaps,
        boundary=boundary,
        calibration="permutation",
        n_resamples=n_resamples,
        seed=draw_seed(rng),
    )


def wzwy(
    obj: xr.Dataset | xr.DataArray,
    time_dim: Hashable | None = None,
    feature_dim: Dims = None,
    *,
    boundary: float = 0.2,
    weights: xr.DataArray | None = None,
    gaps: Literal["drop", "raise"] = "drop",
    engine: Literal["numpy", "numba"] | None = None,
) -> xr.Dataset:
    """Run the sum test with the power enhancement of Wang, Zou, Wang and Yin (2019).

    ``100 * sqrt(V)`` is added to the sum's z if the max statistic exceeds
    ``sqrt((2 * log(n * p)) ** 1.1)``.

    Parameters
    ----------
    obj : xarray.Dataset or xarray.DataArray
        The field.
    time_dim, feature_dim, boundary, weights, gaps, engine
        As for :meth:`xdms.DMSAccessor.test`.

    Returns
    -------
    xarray.Dataset
        Its ``statistic`` is the enhanced z.

    Examples
    --------
    >>> import xdms
    >>> data = xdms.datasets.scenario("I", signal=4, rng=0)
    >>> bool(xdms.baselines.wzwy(data).pvalue < 1e-10)
    True
    """
    options = _options(gaps, boundary=boundary, engine=engine)
    field = read_field(obj, time_dim, feature_dim, weights, options)
    return _result("wzwy", field, with_engine(options, field.layout, field.lazy))


def yc(
    obj: xr.Dataset | xr.DataArray,
    time_dim: Hashable | None = None,
    feature_dim: Dims = None,
    *,
    boundary: float = 0.2,
    gaps: Literal["drop", "raise"] = "drop",
    n_resamples: int = 200,
    rng: Any = None,
) -> xr.Dataset:
    """Run Yu and Chen's (2021) max test, with its Gaussian multiplier bootstrap.

    The cells are not scaled, so those with the largest variance decide.

    Parameters
    ----------
    obj : xarray.Dataset or xarray.DataArray
        The field.
    time_dim, feature_dim, boundary, gaps, n_resamples, rng
        As for :meth:`xdms.DMSAccessor.test`.

    Returns
    -------
    xarray.Dataset
        Its ``statistic`` is the largest absolute CUSUM, in the data's units.

    Examples
    --------
    >>> import xdms
    >>> data = xdms.datasets.scenario("I", signal=4, rng=0)
    >>> round(float(xdms.baselines.yc(data, rng=0).pvalue), 3)
    0.005
    """
    options = _bootstrap_options(boundary, gaps, n_resamples, rng)
    field = read_field(obj, time_dim, feature_dim, None, options)
    return _result("yc", field, options)


def lzzl(
    obj: xr.Dataset | xr.DataArray,
    time_dim: Hashable | None = None,
    feature_dim: Dims = None,
    *,
    boundary: float = 0.2,
    gaps: Literal["drop", "raise"] = "drop",
    n_resamples: int = 500,
    rng: Any = None,
) -> xr.Dataset:
    """Run the adaptive test of Liu, Zhou, Zhang and Liu (2020).

    At each split it takes the q-norm of the p/2 largest scaled CUSUMs, for q = 1, 2, 3, 4, 5 and
    infinity, and calibrates the smallest of the six p-values by a multiplier bootstrap.

    It sorts across all cells, so the field must fit in memory about ten times over. A field of
    more than 256 MiB as float64 (2**25 values) is refused before anything is allocated. The dask
    setting ``xdms.lzzl-bytes`` moves that limit.

    Parameters
    ----------
    obj : xarray.Dataset or xarray.DataArray
        The field.
    time_dim, feature_dim, boundary, gaps, n_resamples, rng
        As for :meth:`xdms.DMSAccessor.test`.

    Returns
    -------
    xarray.Dataset
        Its ``statistic`` is the smallest of the six p-values.

    Examples
    --------
    >>> import xdms
    >>> data = xdms.datasets.scenario("I", signal=4, changed=20, rng=0)
    >>> bool(xdms.baselines.lzzl(data, rng=0).pvalue < 0.05)
    True
    """
    options = _bootstrap_options(boundary, gaps, n_resamples, rng)
    field = read_field(obj, time_dim, feature_dim, None, options)
    _check_fits_in_memory(field)
    return _result("lzzl", field, options)

"""The ``.dms`` accessor."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, Literal

import xarray as xr

from ._calls import regions, segment, test
from ._calls.call import read_call
from ._calls.tree import TreeAccessor
from ._input.field import Dims
from ._output import methods
from ._output.figures.plots import Plots
from ._output.words import summary, table

if TYPE_CHECKING:
    import pandas as pd

xr.register_datatree_accessor("dms")(TreeAccessor)


@xr.register_dataset_accessor("dms")
@xr.register_dataarray_accessor("dms")
class DMSAccessor:
    """Changepoint tests for a Dataset or DataArray, reached as ``obj.dms``.

    On a DataTree, each method runs on every group with data over time, and returns a tree.
    """

    __module__ = "xdms"

    def __init__(self, obj: xr.Dataset | xr.DataArray) -> None:
        self._obj = obj

    def test(
        self,
        time_dim: Hashable | None = None,
        feature_dim: Dims = None,
        *,
        gamma: float = 0.5,
        boundary: float = 0.2,
        combine: Literal["fisher", "min", "cauchy"] = "fisher",
        variance: Literal["difference", "bartlett"] = "difference",
        bandwidth: int | None = None,
        weights: xr.DataArray | None = None,
        gaps: Literal["auto", "drop", "raise", "keep"] = "auto",
        calibration: Literal["asymptotic", "permutation", "bootstrap", "auto"] = "asymptotic",
        n_resamples: int = 499,
        rng: Any = None,
        season: Literal["auto", "harmonic", "month", "dayofyear"] | int | None = "auto",
        trend: bool | Literal["smooth"] = False,
        covariates: xr.DataArray | xr.Dataset | None = None,
        control: xr.DataArray | xr.Dataset | None = None,
        kind: Literal["mean", "variance", "slope", "coefficient", "covariance", "season"] = "mean",
        member_dim: Hashable | None = None,
        engine: Literal["numpy", "numba"] | None = None,
        progress: bool | None = None,
    ) -> xr.Dataset:
        """Test whether a field changed, and find when and where.

        The double-max-sum test [1]_ joins a max test, which sees large changes in a few cells,
        with a sum test, which sees small changes in many. Dask input gives a lazy result.

        Parameters
        ----------
        time_dim : hashable, optional
            By default it is found by dtype, CF attributes or name.
        feature_dim : hashable or iterable of hashable, optional
            The dimensions that make up the field; by default all but time. Any other dimension
            is a batch, with one independent test for each entry.
        gamma : {0.5, 0}
            The max test's weighting. 0.5 treats all dates alike, and 0 favours the middle.
        boundary : int or float
            How much of each end the max test leaves out when ``gamma=0.5``: an int is a number
            of steps, and a float a share of the record.
        combine : {"fisher", "min", "cauchy"}
            How the p-values of max and sum are joined. It has no effect on the bootstrap.
        variance : {"difference", "bartlett"}
            How each cell's scale is estimated. With "bartlett" only the max test is run.
        bandwidth : int, optional
            Lags of the Bartlett scale; by default the cube root of the record's length.
        weights : xarray.DataArray, optional
            Non-negative weights of the cells in the sum test, such as their areas. The max test
            ignores them, except that weight 0 removes a cell. They also weight the mean over the
            cells. ``calibration="auto"`` weights a latitude-longitude grid by area unless weights
            are given: pass ``xr.ones_like(obj.lat)`` for equal ones.
        gaps : {"auto", "drop", "raise", "keep"}
            "drop" leaves out time steps that are missing everywhere, then cells that still have
            gaps. "raise" refuses both. "keep" tests each cell on the values that it has.
            "auto" is "keep" with ``calibration="auto"``, and else "drop".
        calibration : {"asymptotic", "permutation", "bootstrap", "auto"}
            Where the p-values come from. "asymptotic" is the paper's limit laws, "permutation"
            is exact for independent time steps, and "bootstrap" allows for short and long memory.
            "auto", which suits most climate data, is the bootstrap with `season` read from the
            time axis and gaps kept. "asymptotic" refuses the options that it cannot honour.
        n_resamples : int
            A resampled p-value is at least ``1 / (n_resamples + 1)``. From 19 to 100,000.
        rng : int or numpy.random.Generator, optional
            Seeds the resampling. The seed used is kept in the result's ``attrs``.
        season : {"auto", "harmonic", "month", "dayofyear"}, int or None
            Remove each cell's seasonal cycle, in mean and spread. "harmonic" fits waves of the year
            and of the day at the true times. An int is a period in steps.
            "auto" is read from the time axis with ``calibration="auto"``, and else None.
        trend : bool or "smooth"
            Test for a step on top of each cell's straight line, or of its slow curve.
        covariates : xarray.DataArray or xarray.Dataset, optional
            Series over time, such as the global mean temperature, that each cell is regressed on.
            The test is then for a step on top of them. They are matched by time label.
        control : xarray.DataArray or xarray.Dataset, optional
            An unforced run of the same cells, 1.5 times as long or more, on its own time axis. The
            bootstrap takes its noise from that run, less its linear drift.
        kind : {"mean", "variance", "slope", "coefficient", "covariance", "season"}
            What may have changed: the mean, the variability, the slope of a continuous trend, the
            regression coefficient on the one covariate, how the cells vary together, or the
            seasonal cycle's size or timing.
        member_dim : hashable, optional
            The members of an ensemble under one forcing. There is then one test, for the change
            that they share, with their spread as the noise. Pad shorter members with NaN.
        engine : {"numpy", "numba"}, optional
            By default numba, if it is installed and the job repays loading or compiling it.
        progress : bool, optional
            Whether to show progress; by default after a few seconds, on a terminal and in a
            notebook.

        Returns
        -------
        xarray.Dataset
            ``pvalue``, ``change_time``, the evidence at each date, per-cell maps, and ``flags``.
            The bootstrap adds ``pvalue_short_memory``, the change's shape, and for a mean or a
            slope ``mean_trend`` and ``mean_change`` with their intervals. It also adds
            ``evidence_threshold``: roughly the height in ``max_profile`` at which a step in one
            cell is significant by itself. See :doc:`/results`.

        Warns
        -----
        AssumptionWarning
            Once the result is computed, if any of its ``flags`` is set.

        References
        ----------
        .. [1] G. Wang and L. Feng (2023). Computationally efficient and data-adaptive
           changepoint inference in high dimension. J. R. Stat. Soc. B 85.

        Examples
        --------
        >>> import xdms
        >>> field = xdms.datasets.field(120, 20, length=2, ar=0.3, shift=1.5, rng=0)
        >>> result = field.dms.test("time", ["y", "x"], calibration="bootstrap", rng=0)
        >>> float(result.pvalue), int(result.change_index)
        (0.002, 60)
        """
        call = read_call(
            self._obj,
            time_dim,
            feature_dim,
            gamma=gamma,
            boundary=boundary,
            combine=combine,
            variance=variance,
            bandwidth=bandwidth,
            weights=weights,
            gaps=gaps,
            calibration=calibration,
            n_resamples=n_resamples,
            rng=rng,
            season=season,
            trend=trend,
            covariates=covariates,
            control=control,
            kind=kind,
            member_dim=member_dim,
            engine=engine,
        )
        return test.run(call, progress)

    def segment(
        self,
        time_dim: Hashable | None = None,
        feature_dim: Dims = None,
        alpha: float = 0.05,
        *,
        min_window: int | None = None,
        progress: bool | None = None,
        **options: Any,
    ) -> xr.Dataset:
        """Find every change in the mean of a field, with an interval for each date.

        Under the bootstrap, the whole record is tested first. Dates are then proposed, and each is
        tested between its neighbours with the other changes fitted. The other calibrations run the
        test in nested, overlapping windows of time (seeded binary segmentation). Unlike
        :meth:`test`, this computes at once. See :doc:`/choosing`.

        Parameters
        ----------
        time_dim, feature_dim
            As for :meth:`test`.
        alpha : float
            The chance of reporting anything when nothing changed.
        min_window : int, optional
            In steps: by default 20, or 1/64 of a long record. Under the bootstrap, changes less
            than a fifth of it apart are reported as one, with the flag ``brief_change``. Otherwise
            it is the shortest window, and changes less than about half of it apart may be reported
            as one, or missed.
        progress : bool, optional
            Whether to show progress; by default on a terminal and in a notebook.
        **options
            Any keyword of :meth:`test`, such as ``calibration="bootstrap"``.

        Returns
        -------
        xarray.Dataset
            Dates, intervals, p-values and shifts along ``change``, which is empty if nothing was
            found, and ``segment_mean`` along ``segment``.

        Examples
        --------
        >>> from xdms.datasets import add_step, field
        >>> data = add_step(field(160, 8, 1, 0.3, rng=0), 2, at=50)
        >>> data = add_step(data, -2, at=110)
        >>> result = data.dms.segment(calibration="bootstrap", rng=0)
        >>> result.change_index.values.tolist()
        [50, 110]
        """
        call = read_call(self._obj, time_dim, feature_dim, "segment", segment.EFFORT, **options)
        return segment.run(call, alpha, min_window, progress)

    def regions(
        self,
        time_dim: Hashable | None = None,
        feature_dim: Dims = None,
        alpha: float = 0.05,
        *,
        neighbours: Any = None,
        progress: bool | None = None,
        **options: Any,
    ) -> xr.Dataset:
        """Find the connected regions that changed, each with its own date, shift and p-value.

        Neighbouring cells that changed alike are joined, and the evidence of each group is ranked
        among the strongest groups of resampled fields. Unlike :meth:`test`, this computes at once.
        See :doc:`/choosing`.

        Parameters
        ----------
        time_dim, feature_dim
            As for :meth:`test`.
        alpha : float
            The chance of reporting any region when nothing changed.
        neighbours : "grid", list of str or sparse matrix, optional
            Which cells touch; by default that is read from the coordinates. "grid" joins cells
            that follow each other along any dimension. Names of coordinates join the cells that
            are nearest by those. A matrix has a row and a column for each cell, in flattened
            order, and is not zero where two touch.
        progress : bool, optional
            Whether to show progress; by default on a terminal and in a notebook.
        **options
            Any keyword of :meth:`test`. `calibration` is "auto" by default, and cannot be
            "asymptotic". `weights` are the cells' areas.

        Returns
        -------
        xarray.Dataset
            ``region_id`` over the cells: 1 in the strongest region, and 0 outside all. Along
            ``region``: ``pvalue``, ``change_time``, ``change_shape``, ``n_cells``, ``shift`` and
            ``region_mean``. A p-value is for its region as a whole, and not for the edge.

        Examples
        --------
        >>> import xdms
        >>> data = xdms.datasets.field(80, 20, length=1, ar=0.3, rng=1)
        >>> data[30:, 4:12, 4:12] += 3
        >>> result = data.dms.regions(rng=0)
        >>> result.change_index.values.tolist(), result.n_cells.values.tolist()
        ([30], [64])
        """
        options = regions.with_calibration(options)
        call = read_call(self._obj, time_dim, feature_dim, "regions", regions.EFFORT, **options)
        return regions.run(call, alpha, neighbours, progress)

    def summary(self) -> str:
        """Say in a few lines what a result found, what was left out and what to distrust.

        Under the bootstrap it gives the size of the mean's change or trend, with a 95% interval,
        and one of three verdicts: a change, a change that slow natural swings could explain, or
        no change found. See :doc:`/results`.

        Returns
        -------
        str
            A notebook shows it as a card, and ``print`` as plain text. A lazy result is computed
            for it, so call ``result.compute()`` first if you need the result again.
        """
        return summary.summarise(self._obj)

    def to_dataframe(self) -> "pd.DataFrame":
        """Give a result as a table, with a row for each change, region or batch entry.

        Returns
        -------
        pandas.DataFrame
            The p-values, dates, shape, sizes and flags, and the ``verdict`` on the whole record.
            ``mean_change`` and ``mean_trend`` are the sizes to report. ``n_marked`` is the
            summary's count of cells. By the cells' separate tests, ``n_rising`` and ``n_falling``
            count those that changed at a false discovery rate of 5%, and ``rising_shift`` and
            ``falling_shift`` are their medians. ``shift`` and ``drift`` are medians over the larger
            of those groups, or over all cells if none stands out. With several variables, these
            columns begin with the variable's name. A search that lists nothing has no row.
        """
        return table.to_dataframe(self._obj)

    def methods(self) -> str:
        """Write a paragraph for a paper's methods section.

        Returns
        -------
        str
            What was done, with the settings, version and references that gave this result.
            Under the bootstrap it also quotes the sizes and both p-values, except for a batch.
        """
        return methods.describe(self._obj)

    @property
    def plot(self) -> Plots:
        """Figures of a result: call ``result.dms.plot()``, or one of the :class:`xdms.Plots`.

        The whole figure has the data with its fit, the evidence at each date, and maps of the trend
        and of each change. Under the bootstrap, a band shows the 95% interval of the size, and a
        dashed line the ``evidence_threshold`` of a test. A result of :meth:`regions` has each
        region's series, and their outlines on a map.
        """
        return Plots(self._obj)

"""Figures of a result."""

from functools import cached_property
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from .._extras import require
from .._flags import Flag, meaning
from . import netcdf3, reading
from .maps import Canvas, most_marked_layer
from .text import literal
from .time_axis import TimeScale

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MAX, _SUM = "#D55E00", "#0072B2"


def _pyplot() -> ModuleType:
    return require("matplotlib.pyplot", "plot", "Plotting")


def _axes(ax: "Axes | None") -> "Axes":
    return _pyplot().subplots(figsize=(7, 3.6), layout="constrained")[1] if ax is None else ax


def _title(ax: "Axes", text: str) -> None:
    ax.set_title(literal(text), loc="left", fontsize="medium", wrap=True)


class Plots:
    """The figures of a result of ``test`` or ``segment``, reached as ``result.dms.plot``.

    Call it for the whole figure, or call a method for one part.

    Examples
    --------
    >>> import xdms
    >>> result = xdms.datasets.scenario("I", signal=4, changed=5, rng=0).dms.test()
    >>> figure = result.dms.plot()
    >>> ax = result.dms.plot.evidence()
    """

    __module__ = "xdms"

    def __init__(self, result: xr.Dataset | xr.DataArray) -> None:
        self._given = result

    @cached_property
    def _result(self) -> xr.Dataset:
        _pyplot()
        result = netcdf3.restored(reading.checked(self._given))
        dims = reading.batch_dims(result)
        if result["flags"].size > 1:
            raise ValueError(
                f"This result holds one test for each entry of {dims}. Select one to plot, for "
                f"example result.isel({dims[0]}=0)."
            )
        if "max_profile" not in result or int(result["flags"].sum()) & Flag.NO_USABLE_DATA:
            raise ValueError("This result has no evidence to plot. See result.dms.summary().")
        return result.squeeze(dims)

    @cached_property
    def _time(self) -> TimeScale:
        return TimeScale(reading.time_labels(self._result))

    def _date(self, change: xr.Dataset) -> str:
        return reading.time_text(change["change_time"].values, self._time.labels)

    def _select(self, variable: str | None, change: int) -> tuple[xr.Dataset, str]:
        variables, changes = reading.names(self._result, "variables"), reading.changes(self._result)
        if variable is not None and variable not in variables:
            raise ValueError(f"variable={variable!r} was not tested. Choose from {variables}.")
        if not changes:
            raise ValueError(
                "No change was found, so there is nothing to map. Use plot.evidence()."
            )
        if not -len(changes) <= change < len(changes):
            raise ValueError(f"There is no change {change} to map: the result has {len(changes)}.")
        return changes[change], variable or variables[0]

    def __call__(
        self, *, variable: str | None = None, level: float = 0.05, projection: Any = None
    ) -> "Figure":
        """Draw the evidence over time, and a map of the shifts for each change and variable.

        Parameters
        ----------
        variable : str, optional
            Map only this variable.
        level : float
            Cells with a false discovery rate up to this are stippled.
        projection : cartopy.crs.Projection, optional
            The maps' projection.

        Returns
        -------
        matplotlib.figure.Figure
        """
        result = self._result
        variables = [variable] if variable else reading.names(result, "variables")
        maps = [
            (name, change)
            for change in range(len(reading.changes(result)))
            for name in variables
            if reading.cell_map(self._select(name, change)[0], "cell_shift", name).size > 1
        ]
        columns = 2 if len(maps) > 1 else 1
        rows = -(-len(maps) // columns)
        heights = [2.7] + [3.7 if columns == 1 else 3.0] * rows
        figure = _pyplot().figure(figsize=(4.6 + 2.6 * columns, sum(heights)), layout="constrained")
        panels = (
            figure.subfigures(2, 1, height_ratios=[heights[0], sum(heights[1:])])
            if maps
            else [figure]
        )
        self.evidence(ax=panels[0].add_subplot())
        for number, (name, change) in enumerate(maps, start=1):
            ax = panels[1].add_subplot(rows, columns, number, projection=projection)
            self._draw_layer(ax, name, change, level)
        return figure

    def _draw_layer(self, ax: "Axes", variable: str, change: int, level: float) -> None:
        """Of several levels or members, map the one with the most significant cells."""
        rates = reading.cell_map(self._select(variable, change)[0], "cell_qvalue", variable)
        chosen = most_marked_layer(rates <= level)
        Plots(self._result.isel(chosen)).shift(ax=ax, variable=variable, change=change, level=level)
        if chosen:
            where = ", ".join(f"{dim} = {rates[dim].values[i]}" for dim, i in chosen.items())
            note = literal(f"{where}, where the most cells changed")
            ax.set_title(f"{ax.get_title('left')}\n{note}", loc="left", fontsize="medium")

    def evidence(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the evidence for a change at each date, and mark the changes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. Dates are placed as decimal years, whatever the calendar.

        Returns
        -------
        matplotlib.axes.Axes
        """
        result, time, ax = self._result, self._time, _axes(ax)
        order = np.argsort(time.values)
        order = order[result["max_profile"].notnull().values[order].argmax() :]
        typical = (result["sum_profile"] / result["n_features"]) ** 0.5
        curves = [(result["max_profile"], _MAX, "strongest cell (max test)")]
        curves += [(typical, _SUM, "root mean square of cells (sum test)")] * int(
            result["n_features"] > 1
        )
        for curve, colour, name in curves:
            ax.plot(
                time.values[order], curve.values[order], color=colour, linewidth=1.4, label=name
            )
        changes, segmented = reading.changes(result), reading.is_segmentation(result)
        found = [change for change in changes if segmented or change["pvalue"] <= 0.05]
        for change in found:
            ax.axvline(
                time(change["change_time"].values), color="0.15", linestyle="--", linewidth=1
            )
            if segmented:
                ends = (time(change[f"change_time_{end}"].values) for end in ("lower", "upper"))
                ax.axvspan(*ends, color="0.6", alpha=0.35, linewidth=0)
        title = "No step found"
        if found:
            dates = ", ".join(map(self._date, found)) if len(found) <= 5 else f"{len(found)} dates"
            title = f"Change{'s' * (len(found) > 1)} from {dates}"
        if not segmented:
            title += f" ({reading.pvalue_text(result)}, {result.attrs['calibration']})"
        if flags := Flag(int(result["flags"])):
            title += "\nCaution: " + ", ".join(meaning(flag).replace("_", " ") for flag in flags)
        _title(ax, title)
        ax.set(
            ylabel="Standardised CUSUM",
            xlabel=self._time_title,
            xlim=(time.values.min(), time.values.max()),
        )
        ax.set_ylim(0, 1.22 * float(np.nanmax([curve.max() for curve, _, _ in curves])) or 1)
        ax.legend(loc="upper left", ncols=2, fontsize="small", framealpha=0.9, edgecolor="none")
        ax.spines[["top", "right"]].set_visible(False)
        time.mark(ax.xaxis, *ax.get_xlim())
        return ax

    @property
    def _time_title(self) -> str:
        coordinate = self._result[self._result.attrs["time_dim"]]
        return (
            "Time" if self._time.dates else literal(coordinate.attrs.get("units", coordinate.name))
        )

    def shift(
        self,
        *,
        ax: "Axes | None" = None,
        variable: str | None = None,
        change: int = 0,
        level: float = 0.05,
        **style: Any,
    ) -> "Axes":
        """Map each cell's shift on a diverging scale, and stipple the significant cells.

        In the map of a test the other cells are faded, since a cell's best split finds a shift
        even in noise. Pass ``alpha=1`` to show them in full.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. Cartopy axes are given longitudes and latitudes.
        variable : str, optional
            Which variable of a Dataset; by default the first.
        change : int
            Which change of a segmentation.
        level : float
            Cells with a false discovery rate up to this are stippled.
        **style
            Passed to ``pcolormesh`` or ``scatter``, such as ``cmap`` or ``vmax``.

        Returns
        -------
        matplotlib.axes.Axes
        """
        result, variable = self._select(variable, change)
        shift = reading.cell_map(result, "cell_shift", variable)
        canvas, ax = Canvas(shift), _axes(ax)
        significant = reading.cell_map(result, "cell_qvalue", variable) <= level
        # Chance gives large shifts near the ends of the record, which should not set the scale.
        # The changes of a segmentation share theirs, so that they can be compared.
        sizes = abs(reading.cell_map(self._result, "cell_shift", variable))
        found = reading.cell_map(self._result, "cell_qvalue", variable) <= level
        sizes = sizes.where(found) if found.any() else sizes
        typical = sizes.quantile(0.99, method="higher") if sizes.count() else 0
        limit = style.get("vmax") or float(typical) or 1.0
        if "norm" not in style:
            style = {"vmin": -limit, "vmax": limit} | style
        fade = bool(significant.any()) and not reading.is_segmentation(result)
        drawn = canvas.draw(ax, shift, significant, fade, **{"cmap": "RdBu_r"} | style)
        name = literal(f"Shift ({shift.attrs['units']})") if "units" in shift.attrs else "Shift"
        clipped = "both" if abs(shift).max() > limit else "neither"
        ax.figure.colorbar(drawn, ax=ax, label=name, pad=0.02, extend=clipped)
        if canvas.y is None:
            ax.set_ylabel(name)
        when = self._date(result) if reading.is_segmentation(result) else "each cell's best date"
        key = f"dots: FDR ≤ {100 * level:g}%" + "; others faded" * (fade and "alpha" not in style)
        _title(ax, f"{variable} at {when} ({key})")
        return ax

    def change_date(
        self,
        *,
        ax: "Axes | None" = None,
        variable: str | None = None,
        level: float = 0.05,
        **style: Any,
    ) -> "Axes":
        """Map the date of each significant cell's change.

        For a segmentation, that is the change at which the cell's significant shift is largest.

        Parameters
        ----------
        ax, variable, **style
            As for :meth:`shift`.
        level : float
            Cells with a false discovery rate above this are left blank. Pass 1 to show all.

        Returns
        -------
        matplotlib.axes.Axes
        """
        variable, time = self._select(variable, 0)[1], self._time
        rates = reading.cell_map(self._result, "cell_qvalue", variable)
        dates = self._cell_dates(variable, rates <= level)
        span = (float(dates.min()), float(dates.max())) if dates.count() else (0, 0)
        low, high = span if span[0] < span[1] else (time.values.min(), time.values.max())
        canvas, ax = Canvas(dates), _axes(ax)
        limits = {} if "norm" in style else {"vmin": low, "vmax": high}
        drawn = canvas.draw(ax, dates, None, False, **{"cmap": "viridis"} | limits | style)
        bar = ax.figure.colorbar(drawn, ax=ax, label=self._time_title, pad=0.02)
        time.mark(bar.ax.yaxis, *drawn.get_clim())
        tested = rates.notnull().any("change") if "change" in rates.dims else rates.notnull()
        canvas.shade(ax, tested & dates.isnull())
        _title(ax, f"{variable}: date of change (white: FDR above {100 * level:g}%)")
        return ax

    def _cell_dates(self, variable: str, significant: xr.DataArray) -> xr.DataArray:
        result, time = self._result, self._time
        if reading.is_segmentation(result):
            sizes = abs(reading.cell_map(result, "cell_shift", variable)).where(significant)
            index = sizes.fillna(-1).argmax("change").where(sizes.notnull().any("change"))
            dates = np.array([time(c["change_time"].values) for c in reading.changes(result)])
        else:
            index = reading.cell_map(result, "cell_change_index", variable).where(significant)
            dates, own = time.values, int(result["change_index"])
            whole = dates.size >= result["n_times"] and np.fmax(index.max(), own) < dates.size
            if not whole or time.labels[own] != result["change_time"].values:
                raise ValueError(
                    "The cells' dates are positions on the input's time axis, and this result's "
                    "was cropped or reordered. Plot the whole result."
                )
        return index.copy(data=dates[index.fillna(0).values.astype(int)]).where(index.notnull())

"""Sentences on how changes, regions, cells and dates were picked out.

Each public function returns its sentence, or None if that is not true of the run. `__init__.py`
puts them in order.
"""

from ..._shared.flags import LEVEL, ChangeShape
from ..results import reading
from ..words import finding
from .run import Run


def _percent(share: float) -> str:
    return f"{100 * share:g}%"


def _reported_shapes(run: Run) -> set[ChangeShape]:
    """Return the shapes of the changes that were found. Without a shape, a change is a step."""
    pvalues = run.result["pvalue"]
    is_search = run.is_segmentation or run.is_regions
    reported = pvalues.notnull() if is_search else pvalues <= LEVEL
    # In a segmentation, `change_shape` is that of the whole record.
    name = "change_shapes" if run.is_segmentation else "change_shape"
    if name not in run.result:
        return {ChangeShape.STEP} if reported.any() else set()
    return {ChangeShape(int(shape)) for shape in run.result[name].values[reported.values]}


def segmentation(run: Run) -> str | None:
    """Say how `segment` searched for changes."""
    if not run.is_segmentation:
        return None
    nominal = (
        f"at a nominal {_percent(run.attrs['alpha'])} chance of finding any if nothing changed"
    )
    if reading.has_two_pvalues(run.result):
        source = "a few series that represent the field" if run.is_field else "the series"
        return (
            f"If the whole record showed a change, dates were proposed from {source}, and each "
            f"was tested between its neighbours with the other changes fitted, {nominal}."
        )
    shortest, windows = run.attrs["min_window"], ""
    if shortest != "auto" and shortest <= run.values("n_times").min():
        windows = f", in windows of about {shortest:,} steps or more"
    return (
        f"Changes were sought by seeded binary segmentation (Kovács et al., 2023){windows}, "
        f"{nominal}."
    )


def regions(run: Run) -> str | None:
    """Say how `regions` searched for clusters of cells."""
    if not run.is_regions:
        return None
    return (
        f"Regions were sought as clusters of neighbouring cells ({run.attrs['neighbours']}), "
        "whose mass was ranked among those of each resample's heaviest cluster (Maris and "
        f"Oostenveld, 2007), at a nominal {_percent(run.attrs['alpha'])} chance of finding any if "
        "nothing changed."
    )


def changed_cells(run: Run) -> str | None:
    """Give the rule by which a cell counts as changed."""
    if run.is_baseline or run.is_regions or not run.is_field:
        return None
    if run.is_segmentation and not _reported_shapes(run):  # cells are tested at each change
        return None
    rate = (
        f"Cells count as changed at a false discovery rate of {_percent(LEVEL)} (Benjamini and "
        "Hochberg, 1995)"
    )
    if not finding.has_map(run.result, "field_change_qvalue"):
        return f"{rate}."
    return (
        f"{rate}, either all by the size of the field's change in them or all by their separate "
        "tests, whichever marks more."
    )


def date_intervals(run: Run) -> str | None:
    """Say where the intervals of the dates come from."""
    shapes = _reported_shapes(run)
    if "change_time_lower" not in run.result or not shapes - {ChangeShape.GRADUAL}:
        return None
    dates = "The dates of steps" if shapes & {ChangeShape.GRADUAL, ChangeShape.BOTH} else "Dates"
    if not run.has_likelihoods:
        return f"{dates} have 95% intervals."
    intervals = f"{dates} have approximate 95% likelihood ratio intervals (Siegmund, 1988)"
    if run.is_segmentation and run.calibration == "permutation":
        return f"{intervals}, widened if need be to the date at which a significant test peaks."
    return f"{intervals}."


def gradual_dates(run: Run) -> str | None:
    """Say how a gradual change was dated."""
    if "change_start" not in run.result or ChangeShape.GRADUAL not in _reported_shapes(run):
        return None
    return (
        "A gradual change is dated by the start and the end of a fitted ramp, whose uncertainty "
        "was not estimated."
    )

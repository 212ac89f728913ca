"""Count in words the cells that show a change, which `verdict.marked_cells` chooses."""

from typing import NamedTuple

import xarray as xr

from ..._input import areas
from ..._shared.flags import ChangeShape
from ..results import reading
from ..text import count, mid_sentence, share_of_cells
from . import estimates, finding, verdict


class Moved(NamedTuple):
    """The marked cells of one variable, by their direction."""

    rising: xr.DataArray
    falling: xr.DataArray
    tested: xr.DataArray
    #: The size of each cell's change. None if the field drifted but the cells were marked by
    #: their separate tests, whose shifts are those of steps.
    sizes: xr.DataArray | None


def moved(change: xr.Dataset, variable: str) -> Moved:
    """Return the cells that rose and that fell, in a test or in one change of `segment`."""
    marked = verdict.marked_cells(change, variable)
    cells = marked.cells
    by_field = marked.source == "field_change_qvalue"
    sizes = reading.cell_map(change, "field_change" if by_field else "cell_shift", variable)
    drifts = finding.shape_of_change(change) in (ChangeShape.GRADUAL, ChangeShape.BOTH)
    return Moved(
        rising=cells & (sizes > 0),
        falling=cells & (sizes < 0),
        tested=reading.cell_map(change, "cell_qvalue", variable).notnull() | cells,
        sizes=sizes if by_field or not drifts else None,
    )


def _share_of_area(change: xr.Dataset, cells: Moved) -> str:
    """Return a sentence on the marked cells' share of the area, if areas were the weights."""
    marked = cells.rising | cells.falling
    if change.attrs.get("weights") != "area" or marked.sum() == cells.tested.sum():
        return ""
    if (area := areas.of_grid(change, [marked.dims])) is None:
        return ""
    share = float((area * marked).sum() / (area * cells.tested).sum())
    percent = f"{share:.0%}"
    if share < 0.01:
        percent = "under 1%"
    elif share > 0.99:
        percent = "over 99%"
    return f" That is {percent} of the area tested."


def of_members(change: xr.Dataset, variable: str, cells: xr.DataArray) -> str:
    """Return a sentence on how many of some cells have one sign in all members of an ensemble."""
    if not finding.has_map(change, "member_agreement"):
        return ""
    agree = (reading.cell_map(change, "member_agreement", variable) == 1) & cells
    return f" All members agree on the sign in {count(int(agree.sum()), 'cell')} of those."


def _may_be_a_swing(change: xr.Dataset) -> bool:
    """Return whether this is a test with the middle verdict, whose cells are then no finding."""
    if reading.is_segmentation(change):  # each change that it lists has a small p-value
        return False
    return verdict.of_record(change) == verdict.Verdict.CHANGE_OR_SLOW_SWING


def _by_direction(change: xr.Dataset, variable: str, cells: Moved, adverb: str) -> str:
    """Return words such as "rose in 17 of 40 cells, and fell in 3", with the larger group first."""
    groups = {"rose": cells.rising, "fell": cells.falling}
    counts = {verb: int(group.sum()) for verb, group in groups.items() if group.any()}
    n_tested = int(cells.tested.sum())
    # The mean says little of a change that is local, or that has both signs.
    mean_hides_it = len(counts) > 1 or 2 * sum(counts.values()) < n_tested
    clauses: list[str] = []
    for verb in sorted(counts, key=lambda verb: -counts[verb]):
        if clauses:
            clause = f"{verb} in {counts[verb]:,}"
        else:
            clause = f"{verb}{adverb} in {share_of_cells(counts[verb], n_tested)}"
        if mean_hides_it and cells.sizes is not None:
            median = float(cells.sizes.where(groups[verb]).median())
            size = estimates.in_cells(median, change, variable)
            clause += f" (by a median of {size} in those)" if counts[verb] > 1 else f" (by {size})"
        clauses.append(clause)
    return ", and ".join(clauses)


def in_words(change: xr.Dataset, variable: str, subject: str) -> str | None:
    """Return a sentence that counts a variable's marked cells. A single series has none."""
    cells = moved(change, variable)
    if (n_tested := int(cells.tested.sum())) <= 1:
        return None
    if not (n_marked := int((cells.rising | cells.falling).sum())):
        named = f" of {variable}" if len(reading.names(change, "variables")) > 1 else ""
        return f"No cell{named} stands out by itself."
    significantly = " significantly"
    if _may_be_a_swing(change):
        subject, significantly = f"If the change is real, {mid_sentence(subject)}", ""
    if finding.is_one_of_several(change):  # a cell's direction depends on which one it shows
        share = share_of_cells(n_marked, n_tested)
        return f"{subject} changed{significantly} in {share}."
    members = of_members(change, variable, cells.rising | cells.falling)
    directions = _by_direction(change, variable, cells, significantly)
    return f"{subject} {directions}.{_share_of_area(change, cells)}{members}"

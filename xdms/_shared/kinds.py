"""The kinds of change, and how they differ. `_series/kinds` has a file of arithmetic for each."""

from typing import NamedTuple


class Kind(NamedTuple):
    """What sets one value of the option `kind` apart from the others."""

    #: What changed, in a sentence. Any braces stand for the covariate's name.
    subject: str
    #: The units of a shift. {data} stands for the data's, and {per} for time's or the covariate's.
    units: str = "{data}"
    #: Whether a series derived from the values, such as their squares, is tested in their place.
    #: Any trend and covariates are removed before it is derived.
    derived: bool = False
    #: Whether the change may be gradual, and so has a `change_shape`.
    shaped: bool = False
    #: Whether the result has the trend and the change of the field's mean, with their intervals.
    sized: bool = False
    #: Whether the change is a bend in the tested series' line, and no step.
    kink: bool = False
    #: Whether the change is in the link to a covariate.
    driven: bool = False
    #: Whether the tested series has independent steps if the data has.
    permutable: bool = True
    #: Whether the change is in the seasonal cycle, and so is tested in whole years.
    cyclic: bool = False
    #: The calls and options that it does not go with, as pairs of a name and the error's reason.
    refuses: tuple[tuple[str, str], ...] = ()
    #: If the kind takes several cells, what the error says to someone who gave a single series.
    needs_field: str = ""
    #: What a shift is a shift in, if not the kind's name.
    measure: str = ""
    #: The names of any further maps in the result.
    details: tuple[str, ...] = ()
    #: The names of any further series in the result, without their endings "_mean" and "_fit".
    series: tuple[str, ...] = ()

    @property
    def plain(self) -> bool:
        """Whether the change is in the level of the values themselves."""
        return self.shaped and not self.derived


_OF_THE_MEAN = (
    "An ensemble's mean has lost most of the members' variability. Leave the members out of "
    "feature_dim, for a test of each."
)
_ONE_PATTERN = "It describes one change, by one pattern of the whole field. Use test()."

KINDS = {
    "mean": Kind("the mean", shaped=True, sized=True),
    "variance": Kind(
        "variability",
        units="{data}^2",
        derived=True,
        shaped=True,
        permutable=False,
        refuses=(("member_dim", _OF_THE_MEAN),),
    ),
    "slope": Kind("the trend's slope", units="{data} / {per}", sized=True, kink=True),
    "coefficient": Kind("the link to {}", units="{data} / {per}", derived=True, driven=True),
    "covariance": Kind(
        "how the cells vary together",
        units="1",
        derived=True,
        permutable=False,
        refuses=(
            ("segment", _ONE_PATTERN),
            ("regions", _ONE_PATTERN),
            ("member_dim", _OF_THE_MEAN),
            ("control", "A control run has patterns of its own. Leave control out."),
        ),
        needs_field="It takes two or more cells that differ, each with 70% of the time steps. For "
        "a single series, use kind='variance'.",
        measure="correlation",
        details=("correlation_before", "correlation_after"),
        series=("strength",),
    ),
    "season": Kind(
        "the seasonal cycle",
        derived=True,
        shaped=True,
        permutable=False,
        cyclic=True,
        refuses=(("regions", "Size and timing make two maps, not one. Use test() or segment()."),),
        measure="amplitude",
        details=("timing_shift",),
        series=("timing",),
    ),
}

"""The kinds of change, and how they differ. `_model/kinds` has a file of arithmetic for each."""

from typing import NamedTuple


class Kind(NamedTuple):
    #: What changed, in a sentence. Any braces stand for the covariate's name.
    subject: str
    #: The units of a shift, from those of the data and those of time or of the covariate.
    units: str = "{own}"
    #: Whether another series is tested in place of the values. Trend and covariates have left it.
    derived: bool = False
    #: Whether the change may be gradual, and so has a `change_shape`.
    shaped: bool = False
    #: Whether it is a kink in the tested series, and no step.
    kink: bool = False
    #: Whether it is in the link to a covariate.
    driven: bool = False
    #: Whether the tested series has independent steps if the data has.
    permutable: bool = True

    @property
    def plain(self) -> bool:
        """Whether the change is in the level of the values themselves."""
        return self.shaped and not self.derived


KINDS = {
    "mean": Kind("the mean", shaped=True),
    "variance": Kind("variability", "{own}^2", derived=True, shaped=True, permutable=False),
    "slope": Kind("the trend's slope", "{own} / {per}", kink=True),
    "coefficient": Kind("the link to {}", "{own} / {per}", derived=True, driven=True),
}

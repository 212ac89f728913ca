"""The kinds of change, and how they differ.

The methods ask for these traits, not for a kind's name. `_series/kinds.py` has the arithmetic.
"""

from typing import NamedTuple


class Kind(NamedTuple):
    #: What changed, in a sentence. Any braces stand for the covariate's name.
    subject: str
    #: Whether another series is tested in place of the values. Trend and covariates have left it.
    derived: bool = False
    #: Whether a ramp starts at the change.
    kink: bool = False
    #: Whether a multiple of the covariate starts at the change.
    driven: bool = False

    @property
    def level(self) -> bool:
        """Whether the change is in the level of the tested series, as a step or gradually."""
        return not (self.kink or self.driven)

    @property
    def plain(self) -> bool:
        """Whether it is in the level of the values themselves."""
        return self.level and not self.derived


KINDS = {
    "mean": Kind("the mean"),
    "variance": Kind("variability", derived=True),
    "slope": Kind("the trend's slope", kink=True),
    "coefficient": Kind("the link to {}", driven=True),
}

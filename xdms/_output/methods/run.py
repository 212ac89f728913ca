"""What a result recorded about the run that made it."""

import re
from dataclasses import dataclass
from typing import Any

import xarray as xr

from ..._shared.flags import Flag
from ..._shared.kinds import KINDS, Kind
from ..._shared.types import Array
from ..results import reading
from ..text import count
from ..words import finding


@dataclass(frozen=True)
class Run:
    """The facts that several sentences ask for. A batch is one run."""

    result: xr.Dataset

    @property
    def attrs(self) -> dict[Any, Any]:
        return self.result.attrs

    @property
    def kind(self) -> Kind:
        """The kind of change that was tested for, such as one in the mean or the variance."""
        return KINDS[finding.kind(self.result)]

    @property
    def calibration(self) -> str:
        return self.attrs["calibration"]

    @property
    def is_segmentation(self) -> bool:
        return reading.is_segmentation(self.result)

    @property
    def is_regions(self) -> bool:
        return reading.is_regions(self.result)

    @property
    def is_baseline(self) -> bool:
        """Whether it is one of the comparison tests in `xdms.baselines`."""
        return reading.is_comparison_test(self.result)

    @property
    def has_likelihoods(self) -> bool:
        """Whether the release had the likelihood model. Version 0.1 began without it."""
        version = tuple(map(int, re.findall(r"\d+", str(self.attrs["xdms_version"]))[:2]))
        return version >= (0, 2) or "change_start" in self.result

    @property
    def is_likelihood_bootstrap(self) -> bool:
        """Whether the p-values come from today's bootstrap, and not an early release's."""
        return self.calibration == "bootstrap" and self.has_likelihoods

    @property
    def is_field(self) -> bool:
        """Whether more than one cell was tested."""
        return bool(self.values("n_features").max() > 1)

    @property
    def is_averaged(self) -> bool:
        """Whether time steps were averaged before the test."""
        return "bin_steps" in self.result and bool(self.values("bin_steps").max() > 1)

    @property
    def tested(self) -> Array:
        """Whether each entry of the batch could be tested."""
        return (self.result["flags"].values.astype(int) & Flag.NO_USABLE_DATA) == 0

    def values(self, name: str) -> Array:
        """Return a variable that has one value for each entry, at the entries that were tested."""
        return self.result[name].values[self.tested]

    def flagged(self, flag: Flag) -> bool:
        """Return whether any entry that was tested has the flag."""
        return bool((self.values("flags").astype(int) & flag).any())

    def counted(self, name: str, noun: str) -> str:
        """Return a count such as "48 cells", or "40 to 48 cells" if a batch's entries differ."""
        fewest, most = int(self.values(name).min()), int(self.values(name).max())
        return count(most, noun) if fewest == most else f"{fewest:,} to {count(most, noun)}"

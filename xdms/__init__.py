"""Did a gridded field change, when and where? Importing xdms adds ``.dms`` to xarray objects."""

from . import baselines, datasets
from ._accessor import DMSAccessor
from ._output.figures.plots import Plots
from ._shared.flags import AssumptionWarning
from ._version import __version__

__all__ = ["AssumptionWarning", "DMSAccessor", "Plots", "__version__", "baselines", "datasets"]

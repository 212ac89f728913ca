"""Did a gridded field change, when and where? Importing xdms adds ``.dms`` to xarray objects."""

from . import datasets
from ._accessor import DMSAccessor
from ._flags import AssumptionWarning
from ._version import __version__

__all__ = ["AssumptionWarning", "DMSAccessor", "__version__", "datasets"]

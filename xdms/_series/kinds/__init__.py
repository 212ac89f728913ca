"""The arithmetic of each kind of change: which series is tested, and how a change is measured.

Each kind is a file here, and a row in `_shared/kinds.py`. `MeanChange` lists and explains the
methods. The other kinds inherit from it, and override those in which they differ.
"""

from ..record import Record
from .coefficient import CoefficientChange
from .covariance import CovarianceChange
from .mean import MeanChange
from .season import SeasonChange
from .slope import SlopeChange
from .variance import VarianceChange

_BY_NAME = {
    "mean": MeanChange(),
    "variance": VarianceChange(),
    "slope": SlopeChange(),
    "coefficient": CoefficientChange(),
    "covariance": CovarianceChange(),
    "season": SeasonChange(),
}


def of(record: Record) -> MeanChange:
    """Return the arithmetic of the kind of change that a record is tested for."""
    return _BY_NAME[record.options.kind]

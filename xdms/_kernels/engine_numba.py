"""The inner loops compiled by numba. Importing this module imports numba."""

from .numba_passes import scan_steps, sum_steps
from .numba_resample import resample

__all__ = ["resample", "scan_steps", "sum_steps"]

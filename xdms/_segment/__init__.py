"""Several changes, and their intervals. Start at `method`."""

from .._segmentation import run

__all__ = ["run"]

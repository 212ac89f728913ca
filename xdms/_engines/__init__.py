"""Choose between the two implementations of a method's inner loops."""

from .choice import Job, Kernels, choose, load, settle

__all__ = ["Job", "Kernels", "choose", "load", "settle"]

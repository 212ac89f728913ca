"""Choose between the two implementations of a method's inner loops."""

from .choice import Kernels, Workload, choose, load, settle

__all__ = ["Kernels", "Workload", "choose", "load", "settle"]

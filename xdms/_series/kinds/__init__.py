"""The kinds of change. Each is a file here, named as its row in `_shared/kinds.py`."""

from importlib import import_module

from ..record import Record
from .mean import Arithmetic


def named(kind: str) -> Arithmetic:
    return import_module(f"{__name__}.{kind}").Arithmetic()


def of(record: Record) -> Arithmetic:
    return named(record.options.kind)

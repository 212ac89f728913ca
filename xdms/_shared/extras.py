"""Import optional dependencies when they are used."""

from importlib import import_module
from types import ModuleType


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Return an optional module. If it is missing, say that `purpose` needs the `extra`."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module.partition('.')[0]}, which could not be imported ({error}). "
            f'Install the extra xdms[{extra}]: in a clone of xdms, pip install ".[{extra}]".'
        ) from error

"""Imports point one way."""

import ast
from pathlib import Path

import pytest

import xdms

ROOT = Path(xdms.__file__).parent
LAYERS = ["_cli", "_output", "_input", "_execute", "_kernels", "_inference"]
BANNED = {
    "_execute": {"xarray"},
    "_kernels": {"xarray", "dask"},
    "_inference": {"xarray", "dask", "numba"},
}


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_those_below_it(layer):
    imported = set()
    for path in (ROOT / layer).glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and node.level != 1:
                imported.add((node.module or "").partition(".")[0])
    assert "numpy" in imported
    assert not imported & {*LAYERS[: LAYERS.index(layer)], *BANNED.get(layer, ())}

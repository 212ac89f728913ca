"""The ``.dms`` accessor of a DataTree."""

from collections.abc import Callable, Hashable
from typing import Any

import xarray as xr

from .._input.variables import holds_record
from .._output.results.reading import is_result
from .._output.text import Card, Text, joined

#: The child that takes a group's result where that could not lie above the results below it.
_RESULT_GROUP = "result"


def _as_dataset(node: xr.DataTree) -> xr.Dataset:
    """Return a group with all coordinates from above that fit it.

    xarray itself hands down only the indexes.
    """
    dataset = node.to_dataset()
    for parent in node.parents:
        above = parent.to_dataset(inherit=False).coords
        dataset = dataset.assign_coords(
            {
                name: coordinate.variable
                for name, coordinate in above.items()
                if name not in dataset.variables and set(coordinate.dims) <= set(dataset.dims)
            }
        )
    return dataset


def _for_group(options: dict[str, Any], path: str) -> dict[str, Any]:
    """Return the options for the group at `path`.

    An option that is itself a tree, as a control run may be, gives its group at the same path.
    """
    trees = {name: value for name, value in options.items() if isinstance(value, xr.DataTree)}
    for name, tree in trees.items():
        nodes = dict(tree.subtree_with_keys)
        if path not in nodes:
            raise ValueError(f"{name} has no such group, only {list(tree.groups)}. Add it.")
        options = options | {name: _as_dataset(nodes[path])}
    return options


def _path_of_result(
    result: xr.Dataset, path: str, tree: xr.DataTree, tested: dict[str, xr.Dataset]
) -> str:
    """Return where a group's result goes: at the group's path, or else in a new child of it.

    In a tree, a dimension has one length in a group and in all groups below it. A result's new
    dimension, such as that of its changes, may have another length in the results below.
    """
    has_tested_below = any(node.relative_to(tree) in tested for node in tree[path].descendants)
    has_new_dims = bool(set(result.dims) - set(tested[path].dims))
    if not (has_tested_below and has_new_dims):
        return "/" if path == "." else path
    child = f"{path}/{_RESULT_GROUP}".removeprefix("./")
    while child in tested or any(other.startswith(f"{child}/") for other in tested):
        child += "_"
    return child


def _each_group(
    tree: xr.DataTree, method: str, time_dim: Hashable | None, *args: Any, **options: Any
) -> xr.DataTree:
    """Return a tree with the result of `method` for each group that has data over time."""
    groups = {path: _as_dataset(node) for path, node in tree.subtree_with_keys}
    tested = {path: group for path, group in groups.items() if holds_record(group, time_dim)}
    if not tested:
        raise ValueError(
            f"No group has numeric data along {time_dim or 'time'!r}. The groups are "
            f"{list(tree.groups)}. Check time_dim."
        )
    results = {}
    for path, dataset in tested.items():
        try:
            result = getattr(dataset.dms, method)(time_dim, *args, **_for_group(options, path))
        except ValueError as error:
            raise ValueError(f"In the group {tree[path].path}: {error}") from error
        results[_path_of_result(result, path, tree, tested)] = result
    return xr.DataTree.from_dict(results, name=tree.name)


class TreeAccessor:
    """Runs a method of ``Dataset.dms`` on each group with data over time, and returns a tree."""

    def __init__(self, tree: xr.DataTree) -> None:
        self._tree = tree

    def __dir__(self) -> list[str]:
        accessor = xr.Dataset.dms  # type: ignore[attr-defined]
        return [name for name in vars(accessor) if not name.startswith("_")]

    def __getattr__(self, method: str) -> Callable[..., xr.DataTree]:
        if method not in dir(self):
            raise AttributeError(f"tree.dms has no {method!r}. Choose from {dir(self)}.")

        def run(time_dim: Hashable | None = None, *args: Any, **options: Any) -> xr.DataTree:
            return _each_group(self._tree, method, time_dim, *args, **options)

        run.__doc__ = getattr(xr.Dataset.dms, method).__doc__  # type: ignore[attr-defined]
        return run

    def _results(self) -> dict[str, xr.Dataset]:
        """Return the groups that are results of xdms, by their paths."""
        groups = {node.path: node.to_dataset() for node in self._tree.subtree}
        results = {path: group for path, group in groups.items() if is_result(group)}
        if not results:
            raise ValueError("This tree holds no result of xdms. Call tree.dms.test() first.")
        return results

    def _in_words(self, method: str) -> Text:
        """Return the "summary" or the "methods" of each result, indented under its path."""
        lines = []
        for path, result in self._results().items():
            group_lines = getattr(result.dms, method)().splitlines()
            lines += [f"{path}:", *(f"  {line}" for line in group_lines)]
        return joined(lines)

    def summary(self) -> str:
        """Return the summary of each group's result."""
        return Card(self._in_words("summary"))

    def methods(self) -> str:
        """Return the methods paragraph of each group's result."""
        return self._in_words("methods")

    def to_dataframe(self) -> Any:
        """Return the rows of all groups' results, with a column for the group."""
        import pandas as pd

        tables = {path: result.dms.to_dataframe() for path, result in self._results().items()}
        table = pd.concat(tables, names=["group", None])
        return table.reset_index(level=0, allow_duplicates=True).reset_index(drop=True)

    @property
    def plot(self) -> Any:
        """Figures of the result in this group."""
        if not is_result(result := self._tree.to_dataset()):
            raise ValueError(
                "A figure shows one result. Choose its group, as in results['name'].dms.plot(), "
                f"from {list(self._tree.groups)}."
            )
        return result.dms.plot

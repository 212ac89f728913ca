"""The ``.dms`` accessor of a DataTree."""

from collections.abc import Callable, Hashable
from typing import Any

import xarray as xr

from .._input.variables import holds_record
from .._output.results.reading import is_result
from .._output.text import Card, Text, joined

#: The child that takes a group's result where that could not lie above the results below it.
_OWN_RESULT = "result"


def _as_dataset(node: xr.DataTree) -> xr.Dataset:
    """A group with all coordinates from above that fit it. xarray hands down only the indexes."""
    dataset = node.to_dataset()
    for parent in node.parents:
        above = parent.to_dataset(inherit=False).coords
        dataset = dataset.assign_coords(
            {
                name: own.variable
                for name, own in above.items()
                if name not in dataset.variables and set(own.dims) <= set(dataset.dims)
            }
        )
    return dataset


def _for_group(options: dict[str, Any], path: str) -> dict[str, Any]:
    """A control run, or covariates, may be a tree with the same groups."""
    trees = {name: own for name, own in options.items() if isinstance(own, xr.DataTree)}
    for name, tree in trees.items():
        nodes = dict(tree.subtree_with_keys)
        if path not in nodes:
            raise ValueError(f"{name} has no such group, only {list(tree.groups)}. Add it.")
        options = options | {name: _as_dataset(nodes[path])}
    return options


def _each_group(
    tree: xr.DataTree, method: str, time_dim: Hashable | None, *args: Any, **options: Any
) -> xr.DataTree:
    groups = {path: _as_dataset(node) for path, node in tree.subtree_with_keys}
    groups = {path: own for path, own in groups.items() if holds_record(own, time_dim)}
    if not groups:
        raise ValueError(
            f"No group has numeric data along {time_dim or 'time'!r}. The groups are "
            f"{list(tree.groups)}. Check time_dim."
        )
    results = {}
    for path, dataset in groups.items():
        try:
            result = getattr(dataset.dms, method)(time_dim, *args, **_for_group(options, path))
        except ValueError as error:
            raise ValueError(f"In the group {tree[path].path}: {error}") from error
        # A tree makes a group share its dimensions with those below, and each has its own changes.
        below = any(node.relative_to(tree) in groups for node in tree[path].descendants)
        if below and set(result.dims) - set(dataset.dims):
            path = f"{path}/{_OWN_RESULT}".removeprefix("./")
            while path in groups or any(other.startswith(f"{path}/") for other in groups):
                path += "_"
        results["/" if path == "." else path] = result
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
        found = {node.path: node.to_dataset() for node in self._tree.subtree}
        if not (found := {path: own for path, own in found.items() if is_result(own)}):
            raise ValueError("This tree holds no result of xdms. Call tree.dms.test() first.")
        return found

    def _in_words(self, method: str) -> Text:
        lines = []
        for path, result in self._results().items():
            own = getattr(result.dms, method)().splitlines()
            lines += [f"{path}:", *(f"  {line}" for line in own)]
        return joined(lines)

    def summary(self) -> str:
        """The summary of each group's result."""
        return Card(self._in_words("summary"))

    def methods(self) -> str:
        """The methods of each group's result."""
        return self._in_words("methods")

    def to_dataframe(self) -> Any:
        """The rows of all groups' results, with a column for the group."""
        import pandas as pd

        tables = {path: own.dms.to_dataframe() for path, own in self._results().items()}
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

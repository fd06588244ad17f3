"""The values of a problem's parameters, for many paths."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import Node

_SHOWN = 6  # parameters in a message


@dataclass(frozen=True)
class Values:
    """By name, a number or an array with one for each path."""

    by_name: Mapping[str, float | Array]

    @property
    def varying(self) -> frozenset[str]:
        """The names that have an array."""
        return frozenset(name for name, value in self.by_name.items() if isinstance(value, np.ndarray))

    def of_path(self, path: int) -> dict[str, float]:
        found = {}
        for name, value in self.by_name.items():
            if isinstance(value, np.ndarray):
                found[name] = float(value[path])
            else:
                found[name] = value
        return found

    def selected(self, paths: Array) -> Values:
        chosen = dict(self.by_name)
        for name in self.varying:
            chosen[name] = np.take(chosen[name], paths)
        return Values(chosen)

    def for_trees(self, trees: Iterable[Node]) -> dict[Node, float | Array]:
        """By each leaf of a parameter that these trees have."""
        return {leaf: self.by_name[leaf.name] for tree in trees for leaf in tree.params}

    def at(self, tree: Node) -> Array:
        """A fixed tree's values: one if they are the same for all paths, and otherwise one for each."""
        return np.atleast_1d(tree.at(self.for_trees([tree])))

    def extreme_paths(self) -> list[int]:
        """The first path, and those that have the least or the largest value of a parameter."""
        paths = {0}
        for name in self.varying:
            paths.add(int(np.argmin(self.by_name[name])))
            paths.add(int(np.argmax(self.by_name[name])))
        return sorted(paths)

    def label(self, path: int, names: Iterable[str]) -> str:
        """Such as "path 3, with a = 0.5". The path is left out if all have these values."""
        names = sorted(names)
        own = self.of_path(path)
        shown = ", ".join(f"{name} = {own[name]:.6g}" for name in names[:_SHOWN])
        if self.varying.isdisjoint(names):
            return f"param {shown}"
        return f"path {path}, with {shown}"

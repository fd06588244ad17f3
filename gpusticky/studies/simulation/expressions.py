"""An expression that a caller asks of a simulation's paths, as a tree in their rows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpusticky.backends.integrals import closing_word
from gpusticky.errors import InputError, quoted
from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import Node, apply, param, where
from gpusticky.model.parameters.deciding import is_tie, ties_with_walls
from gpusticky.model.parameters.values import Values
from gpusticky.studies.simulation.build import Build
from gpusticky.studies.simulation.cases import Cases

_GROUP = param("the group of a path", 0.0)  # no parameter of a user can have this name


class _Groups(NamedTuple):
    """Paths for which the same comparisons test a wall."""

    first_paths: Array  # of each group
    of_path: Array


def expression_in_rows(build: Build, cases: Cases, text: str) -> tuple[Node, Values]:
    """The tree, and the values for its parameters.

    `x > K` tests the wall at 0 for a path with K = 0, and not for the others. So the text is read once for each group
    of paths, and each path takes the reading of its own group.
    """
    values = cases.values
    label = f"evaluate {quoted(text)}"
    ties = ties_with_walls(build.process, [build.reader.as_written(text, label, of_path=True)])
    if not ties:
        return _in_rows(build, build.reader.tree(text, label, of_path=True), label), values

    groups = _groups(ties, values)
    readings = []
    for path in groups.first_paths:
        reader = build.reader_for(cases[int(path)])
        readings.append(_in_rows(build, reader.tree(text, label, of_path=True), label))
    tree = readings[0]
    for group, reading in enumerate(readings[1:], 1):
        tree = where(apply("==", _GROUP, group), reading, tree)
    return tree, Values({**values.by_name, _GROUP.name: groups.of_path.astype(float)})


def _groups(ties: list[Node], values: Values) -> _Groups:
    codes = np.broadcast_arrays(*[_tie_codes(values.at(tie)) for tie in ties])
    _, first_paths, of_path = np.unique(codes, axis=1, return_index=True, return_inverse=True)
    return _Groups(first_paths, of_path.ravel())


def _tie_codes(differences: Array) -> Array:
    """0 for no tie. A difference that is near 0 may be a tie or not, so each such value has a code of its own."""
    is_near = is_tie(differences)
    _, distinct = np.unique(differences[is_near], return_inverse=True)
    codes = np.zeros(differences.size, int)
    codes[is_near] = distinct + 1
    return codes


def _in_rows(build: Build, tree: Node, label: str) -> Node:
    kept = build.job.model.extremes
    if any(leaf.op == "extreme" and leaf not in kept for leaf in tree.leaves):
        raise InputError(
            f'{label}: paths keep an extreme only if they are told to, as in Simulation(..., track="highest(x)").'
        )
    scheme = build.job.scheme
    weighted = scheme.outcome(tree, closing_word)
    sampled = scheme.sampled_value(tree, closing_word)
    # A mixture with the value on a wall is not a number anywhere if that value is not, as for (x > 0)*log(x).
    is_number = apply("==", weighted, weighted)
    return build.job.program.at_end(where(is_number, weighted, sampled))

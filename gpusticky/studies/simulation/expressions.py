"""An expression that a caller asks of a simulation's paths, as a tree in their rows."""

from __future__ import annotations

import numpy as np

from gpusticky.backends.integrals import closing_word
from gpusticky.errors import InputError, quoted
from gpusticky.expressions.rewriting import replaced_in_place
from gpusticky.expressions.tree import ZERO, Node, apply, param, where
from gpusticky.model.parameters.deciding import is_tie, ties_with_walls
from gpusticky.model.parameters.values import Values
from gpusticky.studies.simulation.build import Build

_READING = "the reading of a path"  # no parameter of a user can have this name


def expression_in_rows(build: Build, values: Values, text: str) -> tuple[Node, Values]:
    """The tree, and the values for its parameters.

    `x > K` tests the wall at 0 for a path with K = 0, and not for the others. So the text is read once for each set of
    comparisons that test a wall, and each path takes its own reading.
    """
    label = f"evaluate {quoted(text)}"
    written = build.reader.as_written(text, label, of_path=True)
    ties = ties_with_walls(build.process, [written])
    if not ties:
        return _in_rows(build, build.reader.tree(text, label, of_path=True), label), values

    patterns = np.array(np.broadcast_arrays(*(_tie_codes(values, tie) for tie in ties)))
    _, first_paths, readings = np.unique(patterns, axis=1, return_index=True, return_inverse=True)
    reading = param(_READING, 0.0)
    tree = ZERO
    for number, path in enumerate(first_paths):
        own = build.reader_at(values.of_path(path)).tree(text, label, of_path=True)
        (own,) = replaced_in_place([own], {leaf: param(leaf.name, build.nominal[leaf.name]) for leaf in own.params})
        if number == 0:
            tree = own
        else:
            tree = where(apply("==", reading, number), own, tree)
    with_readings = Values({**values.by_name, _READING: readings.ravel().astype(float)})
    return _in_rows(build, tree, label), with_readings


def _tie_codes(values: Values, tie: Node) -> np.ndarray:
    """0 for no tie. A value that is near 0 but not 0 may be a tie or not, so it is read by itself."""
    found = values.at(tie)
    is_near = is_tie(found)
    codes = np.zeros(found.size, int)
    _, distinct = np.unique(found[is_near], return_inverse=True)
    codes[is_near] = distinct + 1
    return codes


def _in_rows(build: Build, tree: Node, label: str) -> Node:
    kept = build.job.model.extremes
    if any(leaf.op == "extreme" and leaf not in kept for leaf in tree.leaves):
        raise InputError(
            f'{label}: paths keep an extreme only if they are told to, as in Simulation(..., track="highest(x)").'
        )
    return build.job.program.at_end(build.job.scheme.outcome(tree, closing_word))

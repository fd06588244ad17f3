"""The form of a step: all that it is, but for its numbers. Two sets of values can share a kernel if that is equal."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from enum import Enum
from typing import NamedTuple

from gpusticky.backends.job import Job
from gpusticky.expressions.tree import Node, walk
from gpusticky.stepping.layout import RowName


class Form(NamedTuple):
    scheme: str
    vanishing: list[bool]  # for each wall, whether σ vanishes on it
    absorbing: list[bool]
    has_singular_start: bool
    rows: list[RowName]
    updates: list[int]  # a hash of each row's tree


def form_of(job: Job) -> Form:
    process = job.model.process
    rows = job.scheme.step.rows
    return Form(
        job.scheme_name,
        [wall.is_vanishing for wall in process.walls],
        [wall.absorbs for wall in process.walls],
        process.has_singular_start,
        rows.names,
        _hashes(rows.updates),
    )


def _hashes(trees: Sequence[Node]) -> list[int]:
    """All constants count as alike, and so do fixed parts that rest on the same parameters."""
    hashes: dict[Node, int] = {}
    for node in walk(trees):
        if node.is_fixed:
            hashes[node] = hash(node.param_names)
        else:
            args = tuple(hashes[arg] for arg in node.args)
            hashes[node] = hash((node.op, node.value, _routine_of(node), args))
    return [hashes[tree] for tree in trees]


def _routine_of(node: Node) -> Hashable:
    """Its name, and those of its settings that are template arguments in C++. The others hold tables of numbers."""
    if node.routine is None:
        return None
    arguments = tuple(setting for setting in node.routine.settings if _is_template_argument(setting))
    return node.routine.function.__qualname__, node.routine.results, arguments


def _is_template_argument(setting: object) -> bool:
    if isinstance(setting, tuple):
        return all(map(_is_template_argument, setting))
    return isinstance(setting, int | Enum)

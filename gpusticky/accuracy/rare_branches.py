"""Parts of an outcome that few paths see, but that may be worth much.

The pilot shows where they may be. Each gets a probe, which is tallied beside the outcomes, and judged from its sums.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import NamedTuple

import numpy as np

from gpusticky.backends.program import Probe
from gpusticky.engine.work import Work
from gpusticky.expressions.operations import COMPARISONS, Array
from gpusticky.expressions.rewriting import replaced
from gpusticky.expressions.tree import STOPPED, Node, apply, walk
from gpusticky.model.geometry import Points, values_at
from gpusticky.model.model import Model
from gpusticky.model.process import Process

_MOST_PROBES = 16  # since each is one more sum in the kernel

_ENOUGH_PATHS = 30  # that must see a branch before their sum speaks for it
_UNSEEN_PATHS = 3  # with 95% confidence, a branch that no path took is taken by fewer on average
_OUT_OF_REACH = 12  # standard deviations from a switch, beyond which no run gets to it
_BEYOND_KINK = 0.3  # standard deviations: about how far a rare path gets beyond the kink of a min or a max

_TAIL = "tail"  # the start of such a probe's name, which records keep
_MAKING_A_VARIANCE = 6  # the fewest paths that may, in effect


class Branch(NamedTuple):
    observable: int | None  # None for the running term, which is part of every outcome
    worth: float  # about how much it adds to an outcome where it is taken


class Watched(NamedTuple):
    probe: Probe  # 1 where the branch is taken
    branch: Branch


class _Switch(NamedTuple):
    test: Node  # 1 on one side of it
    flipped: Node  # what it would be on its other side


def rare_branches(model: Model, last_states: Points) -> list[Watched]:
    """The sides of switches in the question that few of the pilot's paths ended on."""
    watched: list[Watched] = []
    for test, branch in islice(_rare_sides(model, last_states), _MOST_PROBES):
        watched.append(Watched(Probe(f"branch {len(watched) + 1}", test), branch))
    return watched


def _rare_sides(model: Model, last_states: Points) -> Iterator[tuple[Node, Branch]]:
    fixed_flags = _fixed_flags(model.process)
    for index, observable in enumerate(model.question.observables):
        for test, worth in _rare_sides_of(observable, fixed_flags, last_states):
            yield test, Branch(index, worth)
    for test, worth in _rare_sides_of(model.question.running, fixed_flags, last_states):
        yield test, Branch(None, worth * model.time)


def _fixed_flags(process: Process) -> set[Node]:
    """Those that have the same value on every path."""
    flags = set()
    if not process.stop:
        flags.update([wall.flag for wall in process.walls if not wall.holds_paths])
    if process.particles:
        flags.update([process.particles.pair(*link).flag for link in process.particles.links])
    return flags


def _rare_sides_of(tree: Node, fixed_flags: set[Node], points: Points) -> Iterator[tuple[Node, float]]:
    """Each is a test that is seldom 1, and by how much `tree` changes if it is."""
    for node in walk([tree]):
        # A test that is the whole outcome has bounds, and its interval allows for rare events already.
        is_whole_outcome = node is tree and node.op not in ("min", "max")
        if is_whole_outcome or node in fixed_flags:
            continue
        switch = _as_switch(node, points)
        if switch is None:
            continue

        (flipped_tree,) = replaced([tree], {node: switch.flipped})
        tests, values, flipped_values = values_at([switch.test, tree, flipped_tree], points)
        worth = float(np.nanmean(np.nan_to_num(np.abs(flipped_values - values), posinf=0)))
        taken = np.count_nonzero(tests)
        not_taken = tests.size - taken
        if not worth or min(taken, not_taken) >= _ENOUGH_PATHS:
            continue
        if taken < not_taken:
            yield switch.test, worth
        else:
            yield 1 - switch.test, worth


def _as_switch(node: Node, points: Points) -> _Switch | None:
    """None unless the node is a flag, or a comparison, a min or a max whose two sides paths may get to."""
    if node.op in ("switch", "contact") or node is STOPPED:
        return _Switch(node, 1 - node)
    if node.op not in (*COMPARISONS, "min", "max"):
        return None

    (gaps,) = values_at([node.args[0] - node.args[1]], points)
    spread = float(np.nanstd(gaps))
    if not np.nanmin(np.abs(gaps)) < _OUT_OF_REACH * spread:
        return None
    if node.op in COMPARISONS:
        return _Switch(node, 1 - node)
    return _Switch(apply(">", *node.args), node + _BEYOND_KINK * spread)


def unseen_worth(work: Work, branches: Mapping[str, Branch]) -> Array:
    """A 95% bound on what the branches may add to each mean of one rung, beyond what its standard error allows for.

    It is readouts × observables. `branches` are by the names of their probes.
    """
    job = work.job
    bounds = np.zeros((len(job.readouts), len(job.model.question.observables)))
    for name, branch in branches.items():
        taken = work.diagnostic(name)
        if not taken:
            continue
        seen = np.maximum(taken.means * taken.paths, 0)
        bound = branch.worth * (_UNSEEN_PATHS + np.sqrt(seen)) / taken.paths
        bound = np.where(seen < _ENOUGH_PATHS, bound, 0)
        if branch.observable is None:
            bounds += bound[:, None]
        else:
            bounds[:, branch.observable] += bound
    return bounds


def has_heavy_square(work: Work) -> bool:
    """For a record of format 3, whose probes of a tail are squared deviations: whether a handful of paths make up one.

    Their number is about (mean / stderr)² of such a probe.
    """
    for name in work.job.program.diagnostics:
        if not name.startswith(_TAIL):
            continue
        squares = work.diagnostic(name)
        if squares and np.any(squares.means**2 < _MAKING_A_VARIANCE * squares.stderrs**2):
            return True
    return False

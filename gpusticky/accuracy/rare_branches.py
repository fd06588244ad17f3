"""Parts of an outcome that few paths see, but that may be worth much: a rare branch, or a heavy tail."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpusticky.backends.program import Probe
from gpusticky.expressions.operations import COMPARISONS, Array
from gpusticky.expressions.rewriting import replaced
from gpusticky.expressions.tree import STOPPED, Node, apply, walk
from gpusticky.model.geometry import Points, values_at
from gpusticky.model.model import Model

ENOUGH = 30  # paths that must see a branch before their sum speaks for it
TAIL = "tail"
_OUT_OF_REACH = 12  # standard deviations
_HEAVY = 60  # the kurtosis from which a tail is watched
_MOST = 16


class Branch(NamedTuple):
    observable: int | None  # None for the running term, which is part of every outcome
    worth: float  # about how much it adds to an outcome where it is taken


class Watched(NamedTuple):
    probe: Probe
    branch: Branch


def _sides(node: Node, points: Points) -> tuple[Node, Node] | None:
    """A test that is 1 on one side of a switch, and what the switch would be on its other side."""
    if node.op in ("switch", "contact") or node is STOPPED:
        return node, 1 - node
    if node.op not in (*COMPARISONS, "min", "max"):
        return None
    (gaps,) = values_at([node.args[0] - node.args[1]], points)
    spread = float(np.nanstd(gaps))
    if not np.nanmin(np.abs(gaps)) < _OUT_OF_REACH * spread:
        return None
    if node.op in COMPARISONS:
        return (node, 1 - node)
    return (apply(">", *node.args), node + 0.3 * spread)


def rare_branches(model: Model, ends: Points) -> Iterator[Watched]:
    """`ends` are the pilot's last states."""
    question = model.question
    count = 0
    never = {wall.flag for wall in model.process.walls if not wall.holds_paths and not model.process.stop}
    if particles := model.process.particles:
        never |= {particles.pair(*link).flag for link in particles.links}
    for observable, tree in [*enumerate(question.observables), (None, question.running)]:
        for node in walk([tree]):
            if node in never or (node is tree and node.op not in ("min", "max")) or not (sides := _sides(node, ends)):
                continue
            taken, value, other = values_at([sides[0], tree, replaced([tree], {node: sides[1]})[0]], ends)
            seen = np.count_nonzero(taken)
            worth = float(np.nanmean(np.nan_to_num(np.abs(other - value), posinf=0)))
            if min(seen, taken.size - seen) < ENOUGH and worth and (count := count + 1) <= _MOST:
                probe = Probe(f"branch {count}", sides[0] if seen < taken.size / 2 else 1 - sides[0])
                yield Watched(probe, Branch(observable, worth * (model.time if observable is None else 1)))


def heavy_tails(model: Model, ends: Points) -> Iterator[Probe]:
    """Each squared deviation, whose own standard error tells how many paths make up the variance."""
    for index, tree in enumerate(model.question.observables[:_MOST]):
        (values,) = values_at([tree], ends)
        mean = float(np.mean(values))
        spread = float(np.std(values))
        if (
            0 < spread < np.inf
            and np.unique(values).size > values.size / 2
            and np.mean(((values - mean) / spread) ** 4) > _HEAVY
        ):
            yield Probe(f"{TAIL} {index}", apply("^", (tree - mean) / spread, 2))


def unseen_worth(seen: Array, paths: int, worth: float) -> Array:
    """A 95% bound on what a branch may add to a mean, beyond what the standard error allows for."""
    return np.where(seen < ENOUGH, worth * (3 + np.sqrt(seen)) / paths, 0)

"""Whether an expression's value jumps as the state moves. A comparison alone does not show that."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from gpusticky.expressions.calculus import gradient
from gpusticky.expressions.features import jumps_in
from gpusticky.expressions.operations import COMPARISONS
from gpusticky.expressions.tree import TIME, Node
from gpusticky.model.domain import Span
from gpusticky.model.geometry import Points, onto, values_at
from gpusticky.model.process import Process

_BESIDE = 1e-9  # of a component's size: how far to each side of a switch the expression is taken
# A smaller change is no jump: as a share of the value there, and of the usual value. The second allows for a root.
_LEAST_JUMP, _LEAST_JUMP_OF_USUAL = 1e-3, 1e-4


@lru_cache(maxsize=256)
def jumps_with_the_state(process: Process, tree: Node) -> bool:
    """In doubt it does. Pieces that meet, as in `where(x < 1, x, 1)`, make no jump."""
    for part in jumps_in(tree):
        if part.op in ("==", "!=") or not any(leaf.op == "x" for leaf in part.leaves):
            continue
        if part.op not in COMPARISONS or not _is_continuous_across(process, tree, part):
            return True
    return False


def _is_continuous_across(process: Process, tree: Node, comparison: Node) -> bool:
    switch = comparison.args[0] - comparison.args[1]
    spans = [span for span in process.domain.spans if span.x in switch.leaves]
    cloud = process.region.cloud()
    points = onto([switch], [span.x for span in spans], np.array([_reach(span) for span in spans]), cloud)
    if not points[TIME].size:
        return False

    before, after = _on_each_side(switch, spans, points)
    for on_walls in (0.0, 1.0):
        flags = {wall.flag: on_walls for wall in process.walls}
        first = tree.at(before | flags)
        second = tree.at(after | flags)
        usual = np.median(np.nan_to_num(np.abs(tree.at(cloud | flags))))
        least = _LEAST_JUMP * np.maximum(np.abs(first), np.abs(second)) + _LEAST_JUMP_OF_USUAL * usual
        with np.errstate(invalid="ignore"):
            if np.any(np.abs(second - first) > least):
                return False
    return True


def _reach(span: Span) -> float:
    """A length at which Newton's method gets from the start to either wall in a few steps."""
    to_walls = [abs(end - span.x0) for end in span.ends if math.isfinite(end)]
    return max([span.length, *to_walls])


def _on_each_side(switch: Node, spans: list[Span], points: Points) -> tuple[Points, Points]:
    """Points just where `switch` is below 0, and just where it is above. None is beyond a component's ends."""
    slopes = values_at(gradient(switch, [span.x for span in spans]), points)
    before, after = dict(points), dict(points)
    for span, slope in zip(spans, slopes, strict=True):
        x = points[span.x]
        step = _BESIDE * np.maximum(np.abs(x), span.length) * np.sign(slope)
        before[span.x] = np.clip(x - step, *span.ends)
        after[span.x] = np.clip(x + step, *span.ends)
    return before, after

"""The distance to a surface g = 0 and its normal, as trees, and points on it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gpusticky.expressions.calculus import derivative, gradient
from gpusticky.expressions.operations import Array
from gpusticky.expressions.rewriting import replaced, substituted
from gpusticky.expressions.tree import ONE, ZERO, Node, Tape, apply, constant, placeholder, state, total, where

_TINY = 1e-30  # keeps a divisor from 0. It and its inverse fit float32.
_FAR = 1e15  # stands for the distance where the slope of g is 0 or infinite

# Newton's method, in `onto`. Distances are in each axis's own length.
_NEWTON_ROUNDS = 14  # more would only find the few points that start far from any zero
_LONGEST_MOVE = 10  # in one round, so that a small slope does not throw a point far off
_RIDGE = 1e-13  # on the diagonal, so that surfaces which are parallel still give a solvable system
_CONVERGED = 1e-12  # the rounds end once every point is this near
_ON_THE_SURFACE = 1e-9  # a point that is further off after the last round is dropped

Points = dict[Node, Array]  # a value of each leaf at each point


class Shape(NamedTuple):
    gap: Node  # the distance to the surface, above 0 inside
    normal: dict[int, Node]  # by component; it has length 1 and points inward
    is_exact: bool  # the gap is the true distance everywhere, as for a plane or a sphere


def shape_of(g: Node, components: Sequence[int]) -> Shape:
    """The gap y is the root of g − |∇g| y + ½ λ y² = 0, with λ the second derivative of g along the normal.

    That is the true distance to third order. The first-order g/|∇g| would leave the scheme with order ½.
    """
    axes = [state(index) for index in components]
    slopes = gradient(g, axes)
    squared = total(slope * slope for slope in slopes)
    steepness = apply("sqrt", squared)
    uniform_bend = _uniform_bend(slopes, axes)
    if uniform_bend == 0:
        return _plane(g, dict(zip(components, slopes, strict=True)), steepness)
    if uniform_bend is not None:
        return _sphere(g, dict(zip(components, slopes, strict=True)), uniform_bend)

    has_slope = apply(">", steepness, _TINY) * apply("<", steepness, 1 / _TINY)
    inverse = where(has_slope, ONE / steepness, 0.0)
    normal = [where(has_slope, slope * inverse, 0.0) for slope in slopes]
    bend = _second_derivative(slopes, axes, normal)
    discriminant = squared - 2 * bend * g
    root = apply("sqrt", where(apply(">", discriminant, 0), discriminant, 0.0))
    denominator = steepness + root
    near_gap = 2 * g / denominator
    sign = g / (apply("abs", g) + _TINY)
    gap = where(has_slope, near_gap, sign * _FAR)

    # Off the surface, ∇g has turned away from the normal by an angle of order y. Projecting along it would give a
    # path that slides a drift of its own. So the normal is taken at the nearest point on the surface.
    foot = {axis: axis - gap * part for axis, part in zip(axes, normal, strict=True)}
    normal_at_foot = dict(zip(components, replaced(normal, foot), strict=True))
    return Shape(gap, normal_at_foot, is_exact=False)


def _uniform_bend(slopes: Sequence[Node], axes: Sequence[Node]) -> float | None:
    """λ, if the Hessian is the constant λ times the identity. It is 0 for a plane."""
    bend = derivative(slopes[0], axes[0])
    if not bend.is_constant:
        return None
    for slope, own_axis in zip(slopes, axes, strict=True):
        for entry, axis in zip(gradient(slope, axes), axes, strict=True):
            if axis is own_axis and entry is not bend:
                return None
            if axis is not own_axis and entry is not ZERO:
                return None
    return bend.value


def _second_derivative(slopes: Sequence[Node], axes: Sequence[Node], direction: Sequence[Node]) -> Node:
    """dᵀHd, from the gradient of d·∇g with d held fixed. The Hessian H itself would cost a gradient for each axis."""
    held = [placeholder(index) for index in range(len(axes))]
    along = total(part * slope for part, slope in zip(held, slopes, strict=True))
    second = total(part * slope for part, slope in zip(held, gradient(along, axes), strict=True))
    return substituted(second, dict(zip(held, direction, strict=True)))


def slope_direction(g: Node, components: Sequence[int]) -> dict[int, Node]:
    """∇g/|∇g| at the point itself. On a thin surface, the nearest point may be found on the wrong face."""
    slopes = gradient(g, [state(index) for index in components])
    steepness = apply("sqrt", total(slope * slope for slope in slopes)) + _TINY
    return {index: slope / steepness for index, slope in zip(components, slopes, strict=True)}


def _plane(g: Node, slopes: Mapping[int, Node], steepness: Node) -> Shape:
    """g may also be straight in pieces, as a table is. Where it is level, the surface is taken to be far."""
    gap = g / steepness
    normal = {index: slope / steepness for index, slope in slopes.items()}
    if any(leaf.op == "x" for leaf in steepness.leaves):
        has_slope = apply(">", steepness, _TINY)
        far_gap = where(apply(">", g, 0), _FAR, -_FAR)
        gap = where(has_slope, gap, far_gap)
        normal = {index: where(has_slope, part, 0.0) for index, part in normal.items()}
    return Shape(gap, normal, is_exact=True)


def _sphere(g: Node, slopes: Mapping[int, Node], bend: float) -> Shape:
    """g is ½ λ (|x − centre|² − radius²), with λ = `bend`. If radius² < 0, the gap keeps one sign."""
    origin = dict.fromkeys(map(state, slopes), 0.0)
    centre = {index: substituted(slope, origin) / -bend for index, slope in slopes.items()}
    squared = total(part * part for part in centre.values()) - substituted(g, origin) * (2 / bend)
    sign = where(apply("<", squared, 0), -1.0, 1.0)
    radius = sign * apply("sqrt", apply("abs", squared))

    offsets = {index: state(index) - part for index, part in centre.items()}
    distance = apply("sqrt", total(part * part for part in offsets.values()))
    inverse = constant(math.copysign(1, bend)) / (distance + _TINY)
    if bend > 0:
        gap = distance - radius
    else:
        gap = radius - distance
    normal = {index: part * inverse for index, part in offsets.items()}
    return Shape(gap, normal, is_exact=True)


def _count(points: Mapping[Node, Array]) -> int:
    of_one_leaf = next(iter(points.values()))
    return len(of_one_leaf)


def values_at(trees: Sequence[Node], points: Mapping[Node, Array]) -> Array:
    """trees × points."""
    size = _count(points)
    with np.errstate(all="ignore"):
        rows = Tape(trees).run(points, np.float64)
        return np.array([np.broadcast_to(row, size) for row in rows])


def jacobians(trees: Sequence[Node], axes: Sequence[Node], points: Points) -> Array:
    """points × trees × axes. One gradient, of a weighted sum of the trees, is evaluated at each unit weight."""
    size = _count(points)
    weights = [placeholder(index) for index in range(len(trees))]
    weighted = total(weight * tree for weight, tree in zip(weights, trees, strict=True))
    units = dict(zip(weights, np.eye(len(trees))[:, :, None], strict=True))
    with np.errstate(all="ignore"):
        columns = Tape(gradient(weighted, axes)).run(points | units, np.float64)
    by_axis = np.array([np.broadcast_to(column, (len(trees), size)) for column in columns])
    return by_axis.transpose(2, 1, 0)


def chosen(points: Points, which: Array) -> Points:
    return {leaf: values[which] for leaf, values in points.items()}


def onto(zeros: Sequence[Node], axes: Sequence[Node], lengths: Array, points: Points, runs: int = 1) -> Points:
    """Those of `points` that Newton's method can move along `axes` to where all of `zeros` are 0, so moved.

    With more `runs` it goes on for so many times as long.
    """
    trees = []
    for tree in zeros:
        trees += [tree, *gradient(tree, axes)]
    points = dict(points)
    distances = np.zeros(0)
    for _ in range(runs * _NEWTON_ROUNDS):
        values = values_at(trees, points).reshape(len(zeros), 1 + len(axes), -1)
        steps, distances = _newton_steps(values.transpose(2, 0, 1), lengths)
        steps = np.clip(steps, -_LONGEST_MOVE, _LONGEST_MOVE)
        for axis, length, step in zip(axes, lengths, steps.T, strict=True):
            points[axis] = points[axis] - length * step
        if np.all(np.isinf(distances) | (distances < _CONVERGED)):
            break
    return chosen(points, distances < _ON_THE_SURFACE)


def _newton_steps(values: Array, lengths: Array) -> tuple[Array, Array]:
    """The shortest steps Jᵀ(JJᵀ)⁻¹g, as points × axes, and each point's distance to the furthest zero.

    `values` is points × zeros × (g, then its gradient), and is overwritten. A point at which they are not finite gets
    no step and an infinite distance.
    """
    misses = values[:, :, :1]
    slopes = values[:, :, 1:]
    with np.errstate(all="ignore"):
        slopes *= lengths
        values /= np.linalg.norm(slopes, axis=2, keepdims=True)
    is_lost = ~np.isfinite(values).all(axis=(1, 2))
    values[is_lost] = 0

    transposed = slopes.transpose(0, 2, 1)
    gram = slopes @ transposed + _RIDGE * np.eye(values.shape[1])
    steps = transposed @ np.linalg.solve(gram, misses)
    distances = np.where(is_lost, np.inf, np.abs(misses).max(axis=(1, 2)))
    return steps[:, :, 0], distances

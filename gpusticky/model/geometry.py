"""The distance to a surface g = 0 and its normal, as trees, and points on it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gpusticky.expressions.calculus import derivative, gradient
from gpusticky.expressions.operations import Array
from gpusticky.expressions.rewriting import replaced, substituted
from gpusticky.expressions.tree import ONE, ZERO, Node, Tape, apply, constant, parameter, state, total, where

_TINY = 1e-30
_FAR = 1e15  # stands for the distance where the slope of g is 0 or infinite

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
    below = steepness + apply("sqrt", where(apply(">", discriminant, 0), discriminant, 0.0))
    gap = where(has_slope, 2 * g / below, g / (apply("abs", g) + _TINY) * _FAR)
    # Off the surface, ∇g has turned away from the normal by an angle of order y. Projecting along it would give a
    # path that slides a drift of its own. So the normal is taken at the nearest point on the surface.
    foot = {axis: axis - gap * part for axis, part in zip(axes, normal, strict=True)}
    return Shape(gap, dict(zip(components, replaced(normal, foot), strict=True)), False)


def _uniform_bend(slopes: Sequence[Node], axes: Sequence[Node]) -> float | None:
    """λ, if the Hessian is the constant λ times the identity. It is 0 for a plane."""
    bend = derivative(slopes[0], axes[0])
    if not bend.is_constant:
        return None
    for slope, own_axis in zip(slopes, axes, strict=True):
        for entry, axis in zip(gradient(slope, axes), axes, strict=True):
            if entry is not (bend if axis is own_axis else ZERO):
                return None
    return bend.value


def _second_derivative(slopes: Sequence[Node], axes: Sequence[Node], direction: Sequence[Node]) -> Node:
    """dᵀHd, from the gradient of d·∇g with d held fixed. The Hessian H itself would cost a gradient for each axis."""
    held = [parameter(index) for index in range(len(axes))]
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
        gap = where(has_slope, gap, where(apply(">", g, 0), _FAR, -_FAR))
        normal = {index: where(has_slope, part, 0.0) for index, part in normal.items()}
    return Shape(gap, normal, True)


def _sphere(g: Node, slopes: Mapping[int, Node], bend: float) -> Shape:
    """g is ½ λ (|x − centre|² − radius²), with λ = `bend`. If radius² < 0, the gap keeps one sign."""
    origin = dict.fromkeys(map(state, slopes), 0.0)
    centre = {index: substituted(slope, origin) / -bend for index, slope in slopes.items()}
    squared = total(part * part for part in centre.values()) - substituted(g, origin) * (2 / bend)
    radius = where(apply("<", squared, 0), -1.0, 1.0) * apply("sqrt", apply("abs", squared))
    offsets = {index: state(index) - part for index, part in centre.items()}
    distance = apply("sqrt", total(part * part for part in offsets.values()))
    inverse = constant(math.copysign(1, bend)) / (distance + _TINY)
    if bend > 0:
        gap = distance - radius
    else:
        gap = radius - distance
    return Shape(gap, {index: part * inverse for index, part in offsets.items()}, True)


def values_at(trees: Sequence[Node], points: Mapping[Node, Array]) -> Array:
    """trees × points."""
    size = len(next(iter(points.values())))
    with np.errstate(all="ignore"):
        return np.array([np.broadcast_to(each, size) for each in Tape(trees).run(points, np.float64)])


def jacobians(trees: Sequence[Node], axes: Sequence[Node], points: Points) -> Array:
    """points × trees × axes. One gradient, of a weighted sum of the trees, is evaluated at each unit weight."""
    size = len(next(iter(points.values())))
    weights = [parameter(index) for index in range(len(trees))]
    weighted = total(weight * tree for weight, tree in zip(weights, trees, strict=True))
    units = dict(zip(weights, np.eye(len(trees))[:, :, None], strict=True))
    with np.errstate(all="ignore"):
        columns = Tape(gradient(weighted, axes)).run(points | units, np.float64)
    return np.array([np.broadcast_to(column, (len(trees), size)) for column in columns]).transpose(2, 1, 0)


def chosen(points: Points, which: Array) -> Points:
    return {leaf: values[which] for leaf, values in points.items()}


def onto(zeros: Sequence[Node], axes: Sequence[Node], lengths: Array, points: Points) -> Points:
    """Those of `points` that Newton's method can move along `axes` to where all of `zeros` are 0, so moved."""
    trees = [each for tree in zeros for each in (tree, *gradient(tree, axes))]
    points = dict(points)
    moves = np.zeros(0)
    for _ in range(14):
        found = values_at(trees, points).reshape(len(zeros), len(axes) + 1, -1).transpose(2, 0, 1)
        with np.errstate(all="ignore"):
            found[:, :, 1:] *= lengths
            found /= np.linalg.norm(found[:, :, 1:], axis=2, keepdims=True)
        is_lost = ~np.isfinite(found).all(axis=(1, 2))
        found[is_lost] = 0
        misses = found[:, :, :1]
        slopes = found[:, :, 1:]
        across = slopes.transpose(0, 2, 1)
        steps = (across @ np.linalg.solve(slopes @ across + 1e-13 * np.eye(len(zeros)), misses))[:, :, 0]
        moves = np.where(is_lost, np.inf, np.abs(misses).max(axis=(1, 2)))
        for axis, length, step in zip(axes, lengths, np.clip(steps.T, -10, 10), strict=True):
            points[axis] = points[axis] - length * step
        if np.all(is_lost | (moves < 1e-12)):
            break
    return chosen(points, moves < 1e-9)

"""When float32 will do. The answer rests on the problem and its step size, never on the hardware.

A failure is a reason why float32 would give nonsense. A doubt is one why it might add more than about 1e-6 of the
spread of the answer. With `auto` either one chooses float64. If float32 is asked for, a failure is refused, and a doubt
gives a warning.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from gpusticky.errors import InputError, Warnings
from gpusticky.expressions.operations import Array
from gpusticky.expressions.rewriting import substituted
from gpusticky.expressions.tree import TIME, Node, Tape, walk
from gpusticky.model.domain import LOWER, UPPER, Domain, Span
from gpusticky.model.model import Model
from gpusticky.model.process import Component, Process
from gpusticky.model.scalar.checks import ScalarModel
from gpusticky.model.walls import Kind
from gpusticky.stepping.coefficients import Coefficients, Stepper

PRECISIONS = ("auto", "float32", "float64")
_ROUNDING = 2.0**-24  # of float32, relative
_TOLERANCE = 2e-6  # of the distance that paths move: a larger error raises a doubt

# The rounding of x, as a share of a step's width w. It adds a variance of up to (2⁻²⁴ x)²/3 to the step's w²/3.
_FAILING_SHARE = 0.02
_DOUBTFUL_SHARE = 1e-3  # which adds 1e-6 of the variance

# float32 holds sizes from 1e-38 to 3e38. These limits leave room for what the kernel does with each number.
_SMALLEST_STEP = 1e-8  # it forms the fourth power of w
_LARGEST_STEP = 1e8
_SMALLEST_VALUE = 1e-25  # of any part of an expression
_LARGEST_VALUE = 1e25
_FARTHEST_WALL = 1e30
_LARGEST_ANGLE = 1e6  # its rounding is 0.06 radians

_MOST_STEPS = 2**20  # u loses its half in float32, a shift of 2⁻³³ that adds up over the steps
_REACH = 4  # in lengths: how far particles get
_FARTHEST_PARTICLE = 40  # in diameters. The rounding of a position is about `_TOLERANCE` of a diameter there.
_SHORTEST_IN_A_BOX = (
    1e-5  # in units of d²/D. The time to get opposite on a ring was 5% long at 4e-6, and tripled at 2e-6.
)

# Where one component is looked at.
_VISITED = 1e-6  # the least importance of a point that can fail
_LIKELY = 0.05  # and of one that can raise a doubt
_BESIDE_A_ZERO = 0.02  # in lengths: what is left out beside a wall where σ vanishes
_TIME_STRIDE = 8  # the range of an expression is tried at one in so many of the model's times
_SOME_TIME = 0.618  # of T: no simple fraction, at which a coefficient might happen to be 0


def choose_precision(models: Sequence[Model], steps: int, asked: str, warnings: Warnings) -> str:
    """The precision for a run whose finest step size is T/`steps`."""
    if asked == "float64":
        return asked
    for model in models:
        coefficients = Stepper(model.process, steps).state_coefficients
        failure = _failure(model, coefficients)
        doubt = failure or _doubt(model, coefficients, steps)
        if doubt and asked == "auto":
            return "float64"
        if failure:
            raise InputError(f"--precision float32 cannot work: {failure}. Use --precision float64.")
        if doubt:
            warnings.add(f"float32 may add errors above 1e-6: {doubt}. --precision float64 would not.")
        if _may_miss_a_stop_in_a_box(model, steps):
            warnings.add(
                "In float32, steps this short can miss a stop at the greatest distance that the box allows. "
                "--precision float64 would not."
            )
    return "float32"


def _may_miss_a_stop_in_a_box(model: Model, steps: int) -> bool:
    particles = model.process.particles
    if not (particles and particles.box and model.process.stop):
        return False
    return model.time / steps < _SHORTEST_IN_A_BOX * particles.diffusion_time


def float32_failure(model: Model, steps: int) -> str | None:
    """Why float32 cannot work at all with so many steps, if it cannot."""
    return _failure(model, Stepper(model.process, steps).state_coefficients)


@np.errstate(all="ignore")
def _failure(model: Model, coefficients: Sequence[Coefficients]) -> str | None:
    if model.scalar and not model.scalar.component.coordinate:
        return _scalar_failure(model.scalar, coefficients[0])
    return _system_failure(model, coefficients)


@np.errstate(all="ignore")
def _doubt(model: Model, coefficients: Sequence[Coefficients], steps: int) -> str | None:
    """For a model that has no failure."""
    if steps > _MOST_STEPS:
        return "the paths have over a million steps"
    if model.scalar and not model.scalar.component.coordinate:
        return _scalar_doubt(model.scalar, coefficients[0])
    return _system_doubt(model.process, coefficients)


def _beyond_range(trees: Sequence[Node], points: dict[Node, Array]) -> str | None:
    """The first part of the trees that float32 cannot hold at these points."""
    nodes = walk(trees)
    results = Tape(nodes).run(points, np.float64)
    sizes = {node: np.abs(np.asarray(result)) for node, result in zip(nodes, results, strict=True)}
    for node in nodes:
        largest = np.max(sizes[node], where=np.isfinite(sizes[node]), initial=0.0)
        if largest > _LARGEST_VALUE or 0 < largest < _SMALLEST_VALUE:
            return f"part of an expression has size {largest:.2g}, outside its range"
        # What rests on time alone is worked out in float64.
        takes_an_angle = node.op in ("sin", "cos", "tan") and node.leaves != {TIME}
        if takes_an_angle and np.any(sizes[node.args[0]] > _LARGEST_ANGLE):
            return f"the argument of {node.op} passes 1e6"
    return None


def _has_far_wall(span: Span) -> bool:
    return _FARTHEST_WALL < span.ends[UPPER] < math.inf


def _clear_of_zeros(scalar: ScalarModel, x: Array) -> Array:
    """The points that are not close to a wall where σ vanishes. Steps there are meant to be tiny."""
    span = scalar.component.span
    margin = _BESIDE_A_ZERO * min(span.length, span.width)
    for wall in scalar.component.walls_of(Kind.VANISHING):
        clear = x[np.abs(x - wall.at) > margin]
        if clear.size > 1:
            x = clear
    return x


def _scalar_failure(scalar: ScalarModel, local: Coefficients) -> str | None:
    x = _clear_of_zeros(scalar, scalar.grid)
    w = scalar.largest(local.width, x)
    if w.min() < _SMALLEST_STEP or w.max() > _LARGEST_STEP or _has_far_wall(scalar.component.span):
        return f"steps of {w.min():.2g} to {w.max():.2g}, or the wall, leave its range"

    is_tiny = _ROUNDING * np.abs(x) > _FAILING_SHARE * w
    is_visited = scalar.path_range.importance(x) > _VISITED
    if np.any(is_tiny & is_visited):
        return "a step is tiny next to x"

    trees = (local.width, local.shift, scalar.running.inside, scalar.discount.inside)
    return _beyond_range(trees, {local.x: x, TIME: scalar.times[::_TIME_STRIDE, None]})


def _scalar_doubt(scalar: ScalarModel, local: Coefficients) -> str | None:
    x = scalar.grid.astype(np.float32).astype(np.float64)
    is_in_range = (scalar.path_range.low <= x) & (x <= scalar.path_range.high)
    x = _clear_of_zeros(scalar, x[is_in_range])
    importance = scalar.path_range.importance(x)
    likely = x[importance > _LIKELY]
    if x.size < 2 or not likely.size:
        return None

    allowed_by_spread = _TOLERANCE * scalar.length(likely)
    allowed_by_step = _DOUBTFUL_SHARE * scalar.largest(local.width, likely)
    if np.any(_ROUNDING * np.abs(likely) > np.minimum(allowed_by_spread, allowed_by_step)):
        return "x is large next to the distance that paths move"

    masses = importance * np.gradient(x)
    weights = masses / np.sum(masses)

    def loses_digits(tree: Node, scale: Array | float) -> bool:
        """Whether its mean error in float32, over where paths go, is too large a share of `scale`."""
        at_one_time = substituted(tree, {TIME: _SOME_TIME * scalar.time})
        errors = np.abs(at_one_time(x.astype(np.float32)) - at_one_time(x))
        mean_error = np.sum(weights * errors / scale)
        return not mean_error < _TOLERANCE / 2  # a NaN counts too

    if loses_digits(scalar.sigma, scalar.largest(scalar.sigma, x)):
        return "--sigma loses digits"
    if loses_digits(scalar.drift, scalar.length(x) / scalar.time + scalar.largest(scalar.drift, x)):
        return "--drift loses digits"
    if loses_digits(scalar.running.inside, _spread(scalar.over_time(scalar.running.inside, likely))):
        return "--running loses digits"
    if loses_digits(scalar.discount.inside, 1 / scalar.time):
        return "--discount loses digits"
    return None


def _spread(values: Array) -> float:
    """Their range; or their size if they are all the same; or infinity if they are all 0."""
    return float(np.ptp(values) or np.abs(values).max() or math.inf)


def _system_failure(model: Model, coefficients: Sequence[Coefficients]) -> str | None:
    """From a few states about the start."""
    domain = model.process.domain
    trees = []
    for local in coefficients:
        name = local.component.name
        step = max(_largest(domain, local.width), _largest(domain, local.shift))
        if step > _LARGEST_STEP or 0 < step < _SMALLEST_STEP or _has_far_wall(local.component.span):
            return f"the steps of {name}, or its wall, leave its range"
        if _has_tiny_steps(domain, local, _FAILING_SHARE):
            return f"a step of {name} is tiny next to its value"
        trees += [local.width, local.shift]
    trees += [model.question.running, model.question.discount]

    leaves: set[Node] = set()
    for tree in trees:
        leaves |= tree.leaves
    return _beyond_range(trees, {leaf: domain.sample(leaf, {}) for leaf in leaves})


def _system_doubt(process: Process, coefficients: Sequence[Coefficients]) -> str | None:
    if any(_is_singular_away_from_zero(component) for component in process.components):
        return "a drift is singular at a wall that is not at 0"
    if process.particles:
        farthest = max(abs(span.x0) + _REACH * span.length for span in process.domain.spans)
        if farthest > _FARTHEST_PARTICLE * min(process.particles.diameters):
            return "particles move so far that their gaps lose digits"

    for local in coefficients:
        name = local.component.name
        span = local.component.span
        if _has_tiny_steps(process.domain, local, _DOUBTFUL_SHARE):
            return f"a step of {name} is tiny next to its value"
        if not process.particles and _ROUNDING * abs(span.x0) > _TOLERANCE * span.length:
            return f"{name} is large next to the distance that it moves"
    return None


def _is_singular_away_from_zero(component: Component) -> bool:
    if component.coordinate is None:
        return False
    return component.walls[LOWER].place != 0 or component.coordinate.is_singular[UPPER]


def _largest(domain: Domain, tree: Node) -> float:
    return float(np.nanmax(np.abs(domain.sample(tree, {})), initial=0.0))


def _has_tiny_steps(domain: Domain, local: Coefficients, share: float) -> bool:
    """Whether the rounding of a component is more than this share of its step's width."""
    span = local.component.span
    size = abs(span.x0) + span.length
    return local.component.is_noisy and 0 < _largest(domain, local.width) < _ROUNDING * size / share

"""What can be said of one path's outcome with no sampling."""

from __future__ import annotations

from gpusticky.expressions.bounds import Bounds, bounds_of, product
from gpusticky.expressions.operations import operate
from gpusticky.expressions.rewriting import substituted
from gpusticky.expressions.tree import TIME, Node
from gpusticky.model.model import Model
from gpusticky.model.process import Component, Process
from gpusticky.model.starts import starting_points

_STANDARD_ERRORS = 3  # in the bound on a mean over a random start


def _bounds(process: Process, tree: Node) -> Bounds:
    """A path is never found on a wall that holds none, unless it stopped there."""
    if process.stop is None:
        off_walls = {wall.flag: 0.0 for wall in process.walls if not wall.holds_paths}
        tree = substituted(tree, off_walls)
    return bounds_of(tree, process.domain.box)


def outcome_bounds(model: Model, observable: Node) -> Bounds:
    """Bounds on D φ + ∫ D g, with D = exp(−∫ r). They hold at every time up to T."""
    process = model.process
    times = process.domain.box[TIME]
    integral_of_r = product(_bounds(process, model.question.discount), times)
    integral_of_g = product(_bounds(process, model.question.running), times)
    discount_factor = Bounds(operate("exp", -integral_of_r.high), operate("exp", -integral_of_r.low))

    gains = product(integral_of_g, discount_factor)
    final = product(_bounds(process, observable), discount_factor)
    return Bounds(final.low + gains.low, final.high + gains.high)


def components_in(process: Process, trees: list[Node]) -> list[Component]:
    """Those whose value, ends or extremes the trees read."""
    indices = set()
    for tree in trees:
        for leaf in tree.leaves:
            if leaf.op == "x":
                indices.add(leaf.index)
            elif leaf.op in ("switch", "extreme"):  # each component has two of these, one for each side
                indices.add(leaf.index // 2)
    return [process.components[index] for index in sorted(indices)]


def starts_absorbed(component: Component) -> bool:
    if component.start_law:
        return False
    return any(wall.absorbs and wall.at == component.span.x0 for wall in component.walls)


def is_certain(model: Model, observable: Node) -> bool:
    """Whether every path must have the same outcome."""
    process = model.process
    if _bounds(process, observable).width == 0 and outcome_bounds(model, observable).width == 0:
        return True
    if process.named_walls or process.stop:  # these may tie any component to any other
        return not any(_is_random(component) for component in process.components)

    asked = [observable, model.question.running, model.question.discount]
    for component in _components_behind(process, asked):
        if _is_random(component) and not starts_absorbed(component):
            return False
    return True


def _is_random(component: Component) -> bool:
    return component.is_noisy or component.start_law is not None


def _components_behind(process: Process, trees: list[Node]) -> list[Component]:
    """Those that the trees read, those that the coefficients of these read, and so on."""
    trees = list(trees)
    known: list[Component] = []
    while True:
        components = components_in(process, trees)
        if len(components) == len(known):
            return known
        known = components
        for component in components:
            if not starts_absorbed(component):
                trees += component.coefficients


def value_at_start(process: Process, observable: Node) -> tuple[float, float]:
    """The mean of an observable at t = 0, and a bound on its error."""
    values = observable.at(starting_points(process))
    error = _STANDARD_ERRORS * values.std() / values.size**0.5
    return float(values.mean()), float(error)

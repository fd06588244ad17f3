"""What can be said of one path's outcome with no sampling."""

from __future__ import annotations

from gpusticky.expressions.bounds import Bounds, bounds_of, product
from gpusticky.expressions.operations import operate
from gpusticky.expressions.rewriting import substituted
from gpusticky.expressions.tree import TIME, Node
from gpusticky.model.model import Model
from gpusticky.model.process import Component, Process
from gpusticky.model.starts import starting_points


def _bounds(process: Process, tree: Node) -> Bounds:
    if process.stop:
        never = {}
    else:
        never = {wall.flag: 0.0 for wall in process.walls if not wall.holds_paths}
    return bounds_of(substituted(tree, never), process.domain.box)


def outcome_bounds(model: Model, observable: Node) -> Bounds:
    """They hold at every time up to T."""
    process = model.process
    question = model.question
    rate = product(_bounds(process, question.discount), process.domain.box[TIME])
    factor = Bounds(operate("exp", -rate.high), operate("exp", -rate.low))
    gains = product(product(_bounds(process, question.running), process.domain.box[TIME]), factor)
    final = product(_bounds(process, observable), factor)
    return Bounds(final.low + gains.low, final.high + gains.high)


def components_in(process: Process, trees: list[Node]) -> list[Component]:
    leaves = {leaf for tree in trees for leaf in tree.leaves if leaf.op in ("x", "switch", "extreme")}
    indices = {leaf.index if leaf.op == "x" else leaf.index // 2 for leaf in leaves}
    return [process.components[index] for index in sorted(indices)]


def starts_absorbed(component: Component) -> bool:
    return not component.start_law and any(wall.absorbs and wall.at == component.span.x0 for wall in component.walls)


def is_certain(model: Model, observable: Node) -> bool:
    """Whether every path must have the same outcome."""
    if _bounds(model.process, observable).width == outcome_bounds(model, observable).width == 0:
        return True
    if model.process.named_walls or model.process.stop:
        return not any(each.is_noisy or each.start_law for each in model.process.components)
    trees = [observable, model.question.running, model.question.discount]
    involved: list[Component] = []
    while len(found := components_in(model.process, trees)) > len(involved):
        involved = found
        trees += [tree for each in found if not starts_absorbed(each) for tree in each.coefficients]
    return all(starts_absorbed(each) or not (each.is_noisy or each.start_law) for each in involved)


def value_at_start(process: Process, observable: Node) -> tuple[float, float]:
    """The mean of an observable at t = 0, and a bound on its error."""
    values = observable.at(starting_points(process))
    return float(values.mean()), float(3 * values.std() / values.size**0.5)

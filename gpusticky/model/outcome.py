"""What can be said of one path's outcome with no sampling."""

from __future__ import annotations

from gpusticky.expressions.bounds import Bounds, bounds_of, product
from gpusticky.expressions.operations import operate
from gpusticky.expressions.rewriting import substituted
from gpusticky.expressions.tree import TIME, Node
from gpusticky.model.model import Model
from gpusticky.model.process import Component, Kind, Process, Wall
from gpusticky.model.wall_tests import flags_in


def holds_paths(wall: Wall) -> bool:
    return wall.kind is Kind.STICKY or wall.absorbs


def _bounds(process: Process, tree: Node) -> Bounds:
    never = {flag: 0.0 for flag in flags_in(tree) if not holds_paths(process.wall_of(flag)[1])}
    return bounds_of(substituted(tree, never), process.domain.box)


def outcome_bounds(model: Model, observable: Node) -> Bounds:
    """They hold at every time up to T."""
    process, question = model.process, model.question
    rate = product(_bounds(process, question.discount), Bounds(0.0, model.time))
    factor = Bounds(operate("exp", -rate.high), operate("exp", -rate.low))
    gains = product(product(_bounds(process, question.running), Bounds(0.0, model.time)), factor)
    final = product(_bounds(process, observable), factor)
    return Bounds(final.low + gains.low, final.high + gains.high)


def components_in(process: Process, trees: list[Node]) -> list[Component]:
    leaves = {leaf for tree in trees for leaf in tree.leaves if leaf is not TIME}
    indices = {leaf.index // 2 if leaf.op == "switch" else leaf.index for leaf in leaves}
    return [process.components[index] for index in sorted(indices)]


def starts_absorbed(component: Component) -> bool:
    return any(wall.absorbs and wall.at == component.span.x0 for wall in component.walls)


def is_certain(model: Model, observable: Node) -> bool:
    """Whether every path must have the same outcome."""
    if _bounds(model.process, observable).width == outcome_bounds(model, observable).width == 0:
        return True
    trees = [observable, model.question.running, model.question.discount]
    involved: list[Component] = []
    while len(found := components_in(model.process, trees)) > len(involved):
        involved = found
        trees += [tree for each in found if not starts_absorbed(each) for tree in each.coefficients]
    return all(starts_absorbed(each) or not each.is_noisy for each in involved)


def value_at_start(process: Process, observable: Node) -> float:
    values = {TIME: 0.0}
    for each in process.components:
        values[each.x] = each.span.x0
        values |= {each.span.flag(wall.side): float(wall.at == each.span.x0) for wall in each.walls}
    return float(observable.at(values))

"""Ways to state a barrier without a wall. They see a path only at the ends of steps, so their error falls as √h."""

from __future__ import annotations

from collections.abc import Iterator

from gpusticky.accuracy.findings import HALF, Evidence, Finding, size_quantile
from gpusticky.accuracy.rules.forms import all_trees, is_random, rests_on_state
from gpusticky.expressions.features import jumps_in, kinks_in
from gpusticky.expressions.tree import Node, walk
from gpusticky.model.geometry import values_at
from gpusticky.model.model import Model
from gpusticky.schemes.error_models.base import Roughness

_LEAST_STRENGTH = 2**10  # of rate × T. A lower rate is resolved instead, which takes as many steps.
_ADVICE = 'A wall does this properly: --stop "x >= 1" ends a path there, and highest(x) tells whether it got there.'


def barrier_strength(evidence: Evidence) -> float:
    """The discount rate times T, if it jumps so high that it stands for a wall that ends paths. Otherwise 0."""
    discount = evidence.model.question.discount
    if not any(rests_on_state(jump) for jump in jumps_in(discount)):
        return 0.0
    (discounts,) = values_at([discount], evidence.states)
    strength = size_quantile(discounts, 1.0) * evidence.model.time
    if strength > _LEAST_STRENGTH:
        return strength
    return 0.0


def discount_as_barrier(evidence: Evidence) -> Iterator[Finding]:
    """As in the discount 1e8*(x > 1)."""
    strength = barrier_strength(evidence)
    if strength:
        cause = "the discount stands for a barrier, but sees only the ends of steps"
        yield Finding(cause, order=HALF, roughness=Roughness(barrier=strength), advice=_ADVICE)


def component_as_barrier(evidence: Evidence) -> Iterator[Finding]:
    """A component with no noise adds up a test of the state, as with the drift x > 1, and is then tested in turn."""
    process = evidence.process
    tested = _sharply_read_leaves(evidence.model)
    for component in process.components:
        is_tested = component.x in tested or any(end.exists for end in component.walls)
        if component.is_noisy or not is_tested:
            continue
        breaks = jumps_in(component.drift) + kinks_in(component.drift)
        if any(is_random(process, part) for part in breaks):
            cause = f"{component.name} marks whether a level was passed, but sees only the ends of steps"
            yield Finding(cause, order=HALF, advice=_ADVICE)


def _sharply_read_leaves(model: Model) -> set[Node]:
    """Those inside a jump or a kink, or inside an exp or a tanh, which may be as steep."""
    trees = all_trees(model)
    sharp_parts = [node for node in walk(trees) if node.op in ("exp", "tanh")]
    for tree in trees:
        sharp_parts += jumps_in(tree) + kinks_in(tree)

    leaves: set[Node] = set()
    for part in sharp_parts:
        leaves |= part.leaves
    return leaves

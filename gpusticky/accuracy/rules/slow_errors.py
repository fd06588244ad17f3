"""Walls where σ vanishes, beside which the bias falls so slowly with h that no interval can allow for it."""

from __future__ import annotations

from collections.abc import Iterator

from gpusticky.accuracy.findings import LEAST_ORDER, NO_ORDER, Evidence, Finding
from gpusticky.accuracy.rules.forms import tests_in_question
from gpusticky.expressions.tree import constant, extreme
from gpusticky.model.feller import feller_test, vanishes_in_part
from gpusticky.model.model import Model
from gpusticky.model.walls import Wall


def sigma_vanishes_in_part(evidence: Evidence) -> Iterator[Finding]:
    """In a system, a σ such as √(x + s), which vanishes on the wall x = 0 only where s is 0."""
    if evidence.model.scalar:
        return
    for wall in evidence.process.walls:
        if vanishes_in_part(evidence.process, wall):
            cause = (
                f"sigma vanishes on the wall {wall.name} at only some times or states, and steps are mirrored there "
                "as if it did not. Run those times or states as a problem of their own"
            )
            yield Finding(cause, order=NO_ORDER)


def hardly_reached_walls(evidence: Evidence) -> Iterator[Finding]:
    """The question is whether paths touch a wall, and by Feller's test they only just do."""
    for wall in evidence.process.walls:
        if not (wall.is_vanishing and _asks_whether_touched(evidence.model, wall)):
            continue
        feller = feller_test(evidence.process, wall)
        if feller.is_reached and feller.power < LEAST_ORDER:
            cause = (
                f"the drift nearly keeps paths from the wall {wall.name}, where sigma vanishes, so the chance of "
                f"touching it has an error of order h^{feller.power:.2g}. Ask for a level a little way in"
            )
            yield Finding(cause, order=feller.power)


def _asks_whether_touched(model: Model, wall: Wall) -> bool:
    """By a stop on the wall, or by a test such as lowest(x) == 0."""
    process = model.process
    if process.stop is not None and wall.flag in process.stop.leaves:
        return True
    if wall.is_named:
        return False

    _, end = process.wall_of(wall.flag)
    compared = {extreme(end.component, end.side), constant(end.at)}
    return any(set(test.args) == compared for test in tests_in_question(model))

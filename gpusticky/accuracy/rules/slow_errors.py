"""Problems whose bias falls so slowly with h that no interval can allow for it."""

from __future__ import annotations

from collections.abc import Iterator

from gpusticky.expressions.features import tests_in
from gpusticky.expressions.tree import constant, extreme
from gpusticky.model.feller import feller_test, vanishes_in_part
from gpusticky.model.model import Model
from gpusticky.model.walls import End, Wall

_LEAST_POWER = 0.4  # of h. Extrapolation with order ½ allows for an error that falls this fast.


def slow_errors(model: Model) -> Iterator[str]:
    """Each is a clause that says why, and what to change."""
    process = model.process
    for wall in () if model.scalar else process.walls:
        if vanishes_in_part(process, wall):
            yield (
                f"sigma vanishes on the wall {wall.name} at only some times or states, and steps are mirrored there "
                "as if it did not. Run those times or states as a problem of their own"
            )
    for wall in process.walls:
        if wall.is_vanishing and _asks_whether_touched(model, wall):
            feller = feller_test(process, wall)
            if feller.is_reached and feller.power < _LEAST_POWER:
                yield (
                    f"the drift nearly keeps paths from the wall {wall.name}, where sigma vanishes, so the chance of "
                    f"touching it has an error of order h^{feller.power:.2g}. Ask for a level a little way in"
                )


def _asks_whether_touched(model: Model, wall: Wall) -> bool:
    stop = model.process.stop
    if stop is not None and wall.flag in stop.leaves:
        return True
    if not isinstance(wall, End):
        return False
    sides = {extreme(wall.component, wall.side), constant(wall.at)}
    return any(set(test.args) == sides for tree in model.question.trees for test in tests_in(tree))

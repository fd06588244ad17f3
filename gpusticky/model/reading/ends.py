"""What a component's `lower` and `upper` do to a path: nothing, reflect, stick, or leave it to the drift."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from gpusticky.errors import InputError
from gpusticky.expressions.rewriting import substituted
from gpusticky.expressions.tree import TIME, ZERO, Node, constant
from gpusticky.model.coordinates import Coordinate
from gpusticky.model.domain import LOWER, SIDES, UPPER, Span, inward
from gpusticky.model.reading.description import KAPPA_KEYS, Description
from gpusticky.model.reading.lifting_drift import lifts_somewhere
from gpusticky.model.reading.named_walls import WallText
from gpusticky.model.reading.zeros import vanishes
from gpusticky.model.surfaces import Region
from gpusticky.model.walls import SIDE_NAMES, End, Kind

_TIMES = 1025  # at which a κ or a drift that rests on time alone is checked
_ROUNDING = 1e-12  # of the largest push on a wall


def off_own_walls(tree: Node, span: Span) -> Node:
    return substituted(tree, {span.flag(side): 0.0 for side in SIDES})


def with_default_kappa(described: Description, side: int, default_kappa: float) -> Description:
    """An upper wall reflects unless its κ is given. `default_kappa` is that of a lower one."""
    if side == LOWER and described.kappa is None:
        return replace(described, kappa=default_kappa)
    if side == UPPER and described.upper_kappa is None:
        return replace(described, upper_kappa=0.0)
    return described


def moving_walls(descriptions: Sequence[Description], default_kappa: float) -> dict[str, WallText]:
    """A lower or an upper that is an expression is short for a wall of any shape."""
    walls: dict[str, WallText] = {}
    for described in descriptions:
        for side, relation in ((LOWER, ">"), (UPPER, "<")):
            place = described.moving[side]
            if not place:
                continue
            key = KAPPA_KEYS[side]
            kappa = described.spelt.get(key) or getattr(with_default_kappa(described, side, default_kappa), key)
            walls[f"{described.name}.{SIDE_NAMES[side]}"] = {
                "inside": f"{described.name} {relation} ({place})",
                "kappa": str(kappa),
            }
    return walls


def open_end(described: Description, span: Span, side: int) -> End:
    """Only where it is."""
    return End(
        side,
        span.ends[side],
        described.places[side],
        Kind.OPEN,
        component=span.index,
        formula=span.end_formulas[side],
        place_formula=described.formulas.get(SIDE_NAMES[side]),
    )


def end_with_kappa(end: End, kappa: Node, span: Span, coordinate: Coordinate | None) -> End:
    if coordinate:  # κ is a length
        kappa = kappa * coordinate.slope(end.position + span.origin_tree)
    if kappa is ZERO:
        return replace(end, kind=Kind.MIRROR)
    return replace(end, kind=Kind.STICKY, kappa=kappa, absorbs=kappa is constant(math.inf))


def read_kappa(described: Description, span: Span, side: int, read: Callable[[str, str], Node], time: float) -> Node:
    """`read` gives the tree of a text, from the text and what a message calls it."""
    key = KAPPA_KEYS[side]
    given = getattr(described, key)
    if not isinstance(given, str):
        return described.tree(key)
    label = described.label(key)
    kappa = off_own_walls(read(given, label), span)
    kappa = substituted(kappa, {span.x: span.position(side)})
    if kappa.leaves <= {TIME} and not np.all(kappa(0.0, np.linspace(0, time, _TIMES)) >= 0):
        raise InputError(f"{label}: stickiness runs from 0 (reflects) to inf (absorbs), at every time.")
    return kappa


def vanishing_end(end: End, described: Description, span: Span, drift: Node, sigma: Node, region: Region) -> End:
    """σ is 0 there. The wall absorbs if the drift is 0 too, and otherwise the drift must point inward."""
    absorbs = _stays_for_good(drift, span, end.side, region)
    if not absorbs and sigma is not ZERO:
        _require_inward(described, span, end.side, drift, region.domain.time)
    return replace(end, kind=Kind.VANISHING, absorbs=absorbs)


def _stays_for_good(drift: Node, span: Span, side: int, region: Region) -> bool:
    if drift.params and substituted(drift, {span.x: span.position(side)}).params:
        return False  # a step reads off for each path whether the drift holds it
    if not vanishes(drift, region.domain, span, side):
        return False
    if drift.leaves <= {span.x}:
        return True
    on_wall = region.cloud()
    on_wall[span.x][:] = span.ends[side]
    return not lifts_somewhere(drift, on_wall, region)


def _require_inward(described: Description, span: Span, side: int, drift: Node, time: float) -> None:
    """A drift that rests on other components is watched as the paths run."""
    on_wall = substituted(drift, {span.x: span.position(side)})
    if not on_wall.leaves <= {TIME}:
        return
    pushes = inward(side) * on_wall(0.0, np.linspace(0, time, _TIMES)[:-1])
    if np.any(pushes < -_ROUNDING * np.abs(pushes).max()):
        raise InputError(
            f"{described.label('drift')} points out of the domain at {described.places[side]:g}, where "
            f"{described.label('sigma')} vanishes, so paths would pass the wall. There it must be 0, which "
            "absorbs, or point inward."
        )

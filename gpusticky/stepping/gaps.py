"""The row that each named wall keeps: the path's gap to it, which is 0 exactly while the path is on it."""

from __future__ import annotations

from collections.abc import Sequence

from gpusticky.expressions.rewriting import substituted
from gpusticky.expressions.tree import Node, apply, where
from gpusticky.model.walls import Wall
from gpusticky.stepping.layout import Layout, gap_name
from gpusticky.stepping.routines.contacts import LEAST_GAP


def declare_gaps(layout: Layout, walls: Sequence[Wall], gaps: Sequence[Node]) -> None:
    """`gaps` has each wall's gap as a function of the components and the time, from which its start is taken."""
    start = layout.start
    for wall, gap in zip(walls, gaps, strict=True):
        off_wall = apply("max", substituted(gap, start), LEAST_GAP)
        layout.add_row(gap_name(wall), where(start[wall.flag], 0.0, off_wall), rank=wall.flag.index)

"""Colours, markers and labels that every figure shares. Nothing here loads Matplotlib."""

from __future__ import annotations

import textwrap
from typing import Any

from gpusticky.errors import printable

Axes = Any
# Okabe and Ito's colours, which readers with colour blindness can tell apart. Markers and dashes serve grey print.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_MARKERS = "osD^vP"
_DASHES = ("-", "--", "-.", ":")
GREY = "#666666"
BLACK = "#111111"


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def marker(index: int) -> str:
    return _MARKERS[index % len(_MARKERS)]


def dashes(index: int) -> str:
    return _DASHES[index % len(_DASHES)]


def literal(text: str, width: int = 40) -> str:
    """A user's text as a label, which is never read as mathematics."""
    lines = textwrap.wrap(printable(text), width, max_lines=2, placeholder="…")
    return "\n".join(lines).replace("$", r"\$")


def legend_above(axes: Axes, columns: int = 3) -> None:
    """Outside the frame, so that it is clear of the data."""
    handles, _ = axes.get_legend_handles_labels()
    if handles:
        place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0.2}
        axes.legend(fontsize=8, ncols=columns, frameon=False, columnspacing=1.2, **place)

"""Blank figures. They bypass pyplot, so they need no display and leave a user's own plots alone."""

from __future__ import annotations

import io
import re
import textwrap
from typing import Any

from gpusticky.errors import printable
from gpusticky.folders import redirect_cache

redirect_cache("MPLCONFIGDIR", "~/.cache/matplotlib")

from matplotlib.figure import Figure  # noqa: E402

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
GREY = "#666666"


class Canvas(Figure):
    def _repr_png_(self) -> bytes:
        """Shows it in a notebook that has not loaded pyplot."""
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=100)
        return buffer.getvalue()


def blank(rows: int = 1, columns: int = 1, size: tuple[float, float] = (6.4, 5.2), **shared: Any) -> tuple[Canvas, Any]:
    """A figure, and its axes as a flat array."""
    figure = Canvas(figsize=size, layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **shared).ravel()
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
    return figure, axes


def caption(axes: Any, text: str, partial: bool = False, width: int = 75) -> None:
    """A title that may hold a user's text, which is never read as mathematics."""
    # Lines break after a comma or a colon, so that an option stays with its value.
    joined = re.sub("(?<![,:]) ", "\xa0", printable(f"PARTIAL: {text}" if partial else text))
    lines = textwrap.wrap(joined, width, max_lines=3, break_on_hyphens=False)
    axes.set_title("\n".join(lines), fontsize=9, parse_math=False, usetex=False)


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]

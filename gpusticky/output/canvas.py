"""Blank figures and their captions. They bypass pyplot, so they need no display and leave a user's own plots alone."""

from __future__ import annotations

import io
import re
import textwrap
import warnings
from pathlib import Path
from string import ascii_lowercase
from typing import Any

from gpusticky.errors import printable
from gpusticky.folders import redirect_cache

redirect_cache("MPLCONFIGDIR", "~/.cache/matplotlib")

from matplotlib import rc_context  # noqa: E402
from matplotlib.figure import Figure  # noqa: E402

_CAPTION_LETTERS = 15.5  # to an inch
_CAPTION_LINES = 8
_NO_BREAK_SPACE = "\xa0"


class Canvas(Figure):
    def _repr_png_(self) -> bytes:
        """Shows it in a notebook that has not loaded pyplot."""
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=100)
        return buffer.getvalue()


def blank(rows: int = 1, columns: int = 1, size: tuple[float, float] = (6.4, 4.8), **shared: Any) -> tuple[Canvas, Any]:
    """A figure, and its axes as a flat array. Several get a letter each."""
    figure = Canvas(figsize=size, layout="constrained")
    panels = figure.subplots(rows, columns, squeeze=False, **shared).ravel()
    for index, axes in enumerate(panels):
        axes.spines[["top", "right"]].set_visible(False)
        if panels.size > 1:
            letter = ascii_lowercase[index % len(ascii_lowercase)]
            axes.set_title(f"({letter})", loc="left", fontsize=10, fontweight="bold")
    return figure, panels


def caption(figure: Figure, text: str) -> None:
    """A line under the figure. It may hold a user's text, which is never read as mathematics."""
    # Lines break after a comma, a colon or a stop where they can, so that an option stays with its value.
    width = int(_CAPTION_LETTERS * figure.get_figwidth())
    clauses = []
    for clause in re.split("(?<=[,:;.]) ", printable(text)):
        if len(clause) < width / 3:  # keeping a longer one whole would leave a ragged line
            clause = clause.replace(" ", _NO_BREAK_SPACE)
        clauses.append(clause)
    lines = textwrap.wrap(" ".join(clauses), width, max_lines=_CAPTION_LINES, break_on_hyphens=False)
    figure.supxlabel("\n".join(lines), x=0.01, ha="left", fontsize=7.5, color="#333333", parse_math=False, usetex=False)


def save(figure: Figure, path: Path) -> None:
    # Journals refuse the Type 3 fonts that a PDF gets by default.
    with warnings.catch_warnings(), rc_context({"pdf.fonttype": 42}):
        warnings.filterwarnings("ignore", "Glyph .* missing")  # from a name in a script that the font lacks
        figure.savefig(path, dpi=200)

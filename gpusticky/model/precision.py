"""When float32 will do. The answer rests on the problem and its step size, never on the hardware."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gpusticky.errors import InputError, Warnings
from gpusticky.model.layer import Scheme
from gpusticky.model.problem import Model

PRECISIONS = ("auto", "float32", "float64")
_ROUNDING = 2.0**-24
_TOLERANCE = 2e-6


def choose_precision(models: Sequence[Model], steps: int, asked: str, warnings: Warnings) -> str:
    """The precision for a run whose finest level has `steps` steps."""
    if asked == "float64":
        return asked
    for model in models:
        scheme = Scheme(model, steps)
        with np.errstate(all="ignore"):
            failure = _failure(scheme)
            doubt = failure or _doubt(scheme)
        if doubt and asked == "auto":
            return "float64"
        if failure:
            raise InputError(f"--precision float32 cannot work: {failure}. Use --precision float64.")
        if doubt:
            warnings.add(f"float32 may add errors above 1e-6: {doubt}. --precision float64 would not.")
    return "float32"


def _failure(scheme: Scheme) -> str | None:
    """Why float32 would give nonsense."""
    model = scheme.model
    x = model.grid
    w = scheme.width(x)
    # The kernel forms the fourth power of w.
    if w.min() < 1e-8 or w.max() > 1e8 or 1e30 < model.upper < np.inf:
        return f"steps of {w.min():.2g} to {w.max():.2g}, or the wall, leave its range"
    if np.any((_ROUNDING * x > 0.02 * w) & (model.reach.importance(x) > 1e-6)):
        return "a step is tiny next to x"
    for tree in (scheme.width, scheme.shift, model.running.inside, model.discount.inside):
        for node in tree.walk():
            values = np.abs(node(x))
            size = values[np.isfinite(values)].max(initial=0.0)
            if size > 1e25 or 0 < size < 1e-25:
                return f"part of an expression has size {size:.2g}, outside its range"
            if node.op in ("sin", "cos", "tan") and np.any(np.abs(node.args[0](x)) > 1e6):
                return f"the argument of {node.op} passes 1e6"
    return None


def _doubt(scheme: Scheme) -> str | None:
    """Why float32 might add more than about 1e-6, relative to the spread of the answer."""
    model = scheme.model
    x = model.grid.astype(np.float32).astype(np.float64)
    x = x[(model.reach.low <= x) & (x <= model.reach.high)]
    importance = model.reach.importance(x)
    likely = x[importance > 0.05]
    # u loses its half in float32, a shift of 2⁻³³ that adds up over the steps.
    if scheme.steps > 2**20:
        return "the paths have over a million steps"
    # Rounding x adds a variance of up to (2⁻²⁴ x)²/3 to a step's w²/3.
    if np.any(_ROUNDING * likely > np.minimum(_TOLERANCE * model.length(likely), 1e-3 * scheme.width(likely))):
        return "x is large next to the distance that paths move"
    share = importance * np.gradient(x) / np.sum(importance * np.gradient(x))
    running = model.running.inside(likely)
    allowed = {
        "sigma": model.sigma.inside(x),
        "drift": model.length(x) / model.time + np.abs(model.drift.inside(x)),
        "running": np.ptp(running) or np.abs(running).max() or np.inf,
        "discount": 1 / model.time,
    }
    for name, scale in allowed.items():
        tree = getattr(model, name).inside
        if not np.sum(share * np.abs(tree(x.astype(np.float32)) - tree(x)) / scale) < _TOLERANCE / 2:
            return f"--{name} loses digits"
    return None

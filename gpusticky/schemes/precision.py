"""When float32 will do. The answer rests on the problem and its step size, never on the hardware."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from gpusticky.errors import InputError, Warnings
from gpusticky.expressions.operations import Array
from gpusticky.expressions.rewriting import substituted
from gpusticky.expressions.tree import TIME, Node, walk
from gpusticky.model.line import Line
from gpusticky.model.model import Model
from gpusticky.model.process import Kind
from gpusticky.schemes.base import Site
from gpusticky.schemes.uniform import Uniform

PRECISIONS = ("auto", "float32", "float64")
_ROUNDING = 2.0**-24
_TOLERANCE = 2e-6


def choose_precision(models: Sequence[Model], steps: int, asked: str, warnings: Warnings) -> str:
    """The precision for a run whose finest level has `steps` steps."""
    if asked == "float64":
        return asked
    for model in models:
        sites = Uniform(model.process, steps).first_sites
        with np.errstate(all="ignore"):
            if model.line:
                failure = _line_failure(model.line, sites[0])
                doubt = failure or _long(steps) or _line_doubt(model.line, sites[0])
            else:
                failure = next(_system_faults(model, sites, 0.02), None)
                doubt = failure or _long(steps) or next(_system_faults(model, sites, 1e-3), None)
        if doubt and asked == "auto":
            return "float64"
        if failure:
            raise InputError(f"--precision float32 cannot work: {failure}. Use --precision float64.")
        if doubt:
            warnings.add(f"float32 may add errors above 1e-6: {doubt}. --precision float64 would not.")
    return "float32"


def _long(steps: int) -> str | None:
    """u loses its half in float32, a shift of 2⁻³³ that adds up over the steps."""
    return "the paths have over a million steps" if steps > 2**20 else None


def _beyond_range(trees: Sequence[Node], values: dict[Node, Array]) -> str | None:
    for node in walk(trees):
        if node.is_constant and math.isinf(node.value):
            continue
        sizes = np.abs(node.at({leaf: values[leaf] for leaf in node.leaves}))
        size = sizes[np.isfinite(sizes)].max(initial=0.0)
        if size > 1e25 or 0 < size < 1e-25:
            return f"part of an expression has size {size:.2g}, outside its range"
        # What rests on time alone is worked out in float64.
        if node.op in ("sin", "cos", "tan") and node.leaves != {TIME} and np.any(np.abs(node.args[0].at(values)) > 1e6):
            return f"the argument of {node.op} passes 1e6"
    return None


def _clear_of_zeros(line: Line, x: Array) -> Array:
    """The points that are not close to a wall where σ vanishes. Steps there are meant to be tiny."""
    for wall in line.component.walls_of(Kind.VANISHING):
        clear = x[np.abs(x - wall.at) > 0.02 * min(line.component.span.length, line.component.span.width)]
        x = clear if clear.size > 1 else x
    return x


def _line_failure(line: Line, site: Site) -> str | None:
    """Why float32 would give nonsense."""
    x = _clear_of_zeros(line, line.grid)
    w = line.largest(site.width, x)
    # The kernel forms the fourth power of w.
    if w.min() < 1e-8 or w.max() > 1e8 or 1e30 < line.ends[1] < np.inf:
        return f"steps of {w.min():.2g} to {w.max():.2g}, or the wall, leave its range"
    if np.any((_ROUNDING * np.abs(x) > 0.02 * w) & (line.reach.importance(x) > 1e-6)):
        return "a step is tiny next to x"
    trees = (site.width, site.shift, line.running.inside, line.discount.inside)
    return _beyond_range(trees, {site.x: x, TIME: line.times[::8, None]})


def _line_doubt(line: Line, site: Site) -> str | None:
    """Why float32 might add more than about 1e-6, relative to the spread of the answer."""
    x = line.grid.astype(np.float32).astype(np.float64)
    x = _clear_of_zeros(line, x[(line.reach.low <= x) & (x <= line.reach.high)])
    importance = line.reach.importance(x)
    likely = x[importance > 0.05]
    if x.size < 2 or not likely.size:
        return None
    # Rounding x adds a variance of up to (2⁻²⁴ x)²/3 to a step's w²/3.
    allowed = np.minimum(_TOLERANCE * line.length(likely), 1e-3 * line.largest(site.width, likely))
    if np.any(_ROUNDING * np.abs(likely) > allowed):
        return "x is large next to the distance that paths move"
    share = importance * np.gradient(x) / np.sum(importance * np.gradient(x))
    running = line.over_time(line.running.inside, likely)
    scales = {
        "sigma": (line.sigma, line.largest(line.sigma, x)),
        "drift": (line.drift, line.length(x) / line.time + line.largest(line.drift, x)),
        "running": (line.running.inside, np.ptp(running) or np.abs(running).max() or np.inf),
        "discount": (line.discount.inside, 1 / line.time),
    }
    for name, (moving, scale) in scales.items():
        tree = substituted(moving, {TIME: 0.618 * line.time})
        if not np.sum(share * np.abs(tree(x.astype(np.float32)) - tree(x)) / scale) < _TOLERANCE / 2:
            return f"--{name} loses digits"
    return None


def _system_faults(model: Model, sites: Sequence[Site], share: float) -> Iterator[str]:
    """From a few states about the start. `share` is how much of a step a rounding of x may be."""
    domain, question = model.process.domain, model.question
    for site in sites:
        span, name = site.component.span, site.component.name
        w, d = (np.nanmax(np.abs(domain.sample(tree, {})), initial=0.0) for tree in (site.width, site.shift))
        size = abs(span.x0) + span.length
        if max(w, d) > 1e8 or 0 < max(w, d) < 1e-8 or 1e30 < span.ends[1] < np.inf:
            yield f"the steps of {name}, or its wall, leave its range"
        if site.component.is_noisy and 0 < w < _ROUNDING * size / share:
            yield f"a step of {name} is tiny next to its value"
        if share < 0.02 and _ROUNDING * abs(span.x0) > _TOLERANCE * span.length:
            yield f"{name} is large next to the distance that it moves"
    trees = [*(tree for site in sites for tree in (site.width, site.shift)), question.running, question.discount]
    leaves = {leaf for tree in trees for leaf in tree.leaves}
    if fault := _beyond_range(trees, {leaf: domain.sample(leaf, {}) for leaf in leaves}):
        yield fault

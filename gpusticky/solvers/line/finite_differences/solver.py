"""The reference from ever finer grids. Each halves the cells and the steps, and extrapolation removes their error."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.expressions.rewriting import substituted
from gpusticky.expressions.tree import ONE, STOPPED
from gpusticky.model.model import Model
from gpusticky.model.starts import start_values
from gpusticky.solvers.interface import solving
from gpusticky.solvers.line.finite_differences.chain import Chain
from gpusticky.solvers.line.finite_differences.cuts import Line, cut_line
from gpusticky.solvers.line.finite_differences.equation import Equation
from gpusticky.solvers.line.finite_differences.layout import Mesh
from gpusticky.solvers.line.finite_differences.march import March, Outcome
from gpusticky.solvers.line.finite_differences.spacing import unresolved_share
from gpusticky.solvers.line.finite_differences.starts import has_sampling_error, start_sample
from gpusticky.solvers.line.mesh import Unsolved
from gpusticky.solvers.line.scales import ReferenceValues
from gpusticky.solvers.line.spectral_elements.grids import Budget

_FEWEST_GRIDS = 4  # which give three extrapolated values, and so two changes
_MOST_GRIDS = 9
_GOAL = 2e-7  # of the answer: an error that ends the refinement
_GOOD = 5e-6  # of the answer: an error that is not worth seconds more
_SETTLED = 1e-4  # of the answer: an error above this gets a warning
_LEAST_SCALE = 1e-2  # for an answer that may well be 0
_FLOOR = 1e-9  # of the answer, for the margins by which nodes and stages keep clear of jumps
_SLOWEST = 0.9  # the ratio of one change to the last, in a series that is still summed
_WINDOW_SAFETY = 4  # the density at the edge of a stop, 4 deviations out, is that many times the chance beyond it
_NEGLIGIBLE = 1e-8  # a share of paths that do not stop


def difference_values(model: Model, times: Sequence[float], budget: Budget) -> ReferenceValues:
    """times × observables."""
    at_start = start_values(model.process)
    if model.process.stop and substituted(model.process.stop, at_start) is ONE and not model.process.has_random_start:
        row = [substituted(tree, at_start | {STOPPED: ONE}).value for tree in model.question.observables]
        values = np.tile(row, (len(times), 1))
        return ReferenceValues(values, 0 * values, True, is_spectral=False)
    with solving():
        return _extrapolated(cut_line(Equation(model), times, budget.check), budget)


def _extrapolated(line: Line, budget: Budget) -> ReferenceValues:
    march = line.march
    equation = march.equation
    raw: list[Array] = []
    best = None
    lasting = line.errors
    for level in range(line.coarsest_level, _MOST_GRIDS):
        try:
            outcome = march.run(level)
        except Unsolved:
            if best is None:
                raise
            break
        _require_an_end(march, outcome)
        raw.append(outcome.values)
        if len(raw) == 2 and has_sampling_error(equation.component):
            lasting = lasting + _start_error(march, outcome, level)
        if len(raw) < _FEWEST_GRIDS:
            continue
        extrapolated = (4 * np.array(raw[1:]) - raw[:-1]) / 3
        values = extrapolated[-1]
        scale = outcome.scales
        share = _FLOOR + _unresolved_share(march) + _share_in_instant_windows(march)
        floor = lasting + share * np.maximum(scale, outcome.sizes) + _lost_worth(march, outcome)
        errors = _grid_error(extrapolated) + floor
        if np.isfinite(errors).all():
            # A chance of stopping that is all but 0 need not be known to many digits, nor a payoff that no path gets.
            least = np.where(bool(equation.process.stop) | (outcome.sizes == 0), _LEAST_SCALE, 0.0)
            is_settled = bool(np.all(errors <= _SETTLED * np.maximum(scale, least)))
            best = ReferenceValues(values, errors, is_settled, is_spectral=False)
            if is_settled and np.all(errors <= _GOAL * scale + 2 * floor):
                break
        # The next grid takes four times as long.
        if 4 * outcome.seconds > _share_of_budget(best, scale) * budget.seconds:
            break
    if best is None:
        raise Unsolved("its values overflow, or its grids do not converge")
    if best.is_settled:
        return best
    _require_convergence(np.array(raw), scale)
    if np.any(best.errors > 10 * scale.max()):
        raise Unsolved("its values do not settle, even to one digit")
    return best


def _share_of_budget(best: ReferenceValues | None, scale: Array) -> float:
    """What the next grid may take. It is less as the value gets better."""
    if best is None or not best.is_settled:
        return 1 / 2
    if np.all(best.errors <= _GOOD * scale):
        return 1 / 20
    return 1 / 5


def _grid_error(extrapolated: Array) -> Array:
    """The rest of the changes' geometric series, and shares of the earlier ones: one small change can be luck."""
    signed = np.diff(extrapolated, axis=0)
    changes = np.abs(signed)
    ratio = np.minimum(np.nan_to_num(changes[-1] / changes[-2]), _SLOWEST)
    errors = 2 * changes[-1] / (1 - ratio) + changes[-2] / 4
    if len(changes) < 3:
        return errors
    # What extrapolation leaves has order 3 or 4. Twice the ratio of such an order is no luck, and the rest of the
    # series is then at most a fifth of the last change.
    ratios = signed[-2:] / signed[-3:-1]
    is_regular = np.all((ratios > 1 / 20) & (ratios < 1 / 6), axis=0)
    return np.where(is_regular, changes[-1], errors + changes[-3] / 64)


def _require_convergence(raw: Array, scale: Array) -> None:
    changes = np.abs(np.diff(raw[-4:], axis=0))
    is_growing = np.all(changes[1:] > 0.97 * changes[:-1], axis=0)
    if np.any(is_growing & (changes[-1] > 1e-2 * scale)):
        raise Unsolved("its value goes on growing as the grid is refined, as an infinite expectation does")


def _start_error(march: March, outcome: Outcome, level: int) -> Array:
    """From the same grid with fewer points for the start's law."""
    errors = np.zeros_like(outcome.values)
    for thinning in (2, 4, 8):
        thinner = march.run(level, start_sample(march.equation.component, thinning))
        errors = np.maximum(errors, 3 * np.abs(thinner.values - outcome.values))
    return errors


def _require_an_end(march: March, outcome: Outcome) -> None:
    if not march.equation.process.is_endless:
        return
    if not outcome.rounding < 1e-3:
        raise Unsolved("some paths never stop, or take longer than float64 can follow. Give a finite --time")
    if outcome.uncounted > _NEGLIGIBLE:
        raise Unsolved(
            f"a share of about {outcome.uncounted:.2g} of the paths never stop, and the observable has no limit on "
            "them. Multiply it by stopped to count them as 0, or give a finite --time"
        )


def _lost_worth(march: March, outcome: Outcome) -> Array:
    """About what rounding and the paths that were not counted could have added."""
    # A payoff that lies wholly beyond a cut leaves no size, and is taken to be of size 1.
    size = np.where(outcome.sizes > 0, outcome.sizes, 1.0)
    worth = (outcome.uncounted + outcome.rounding) * size
    equation = march.equation
    if not equation.process.is_endless:
        cuts = np.array(march.timeline.cuts)
        time = equation.model.time
        payoffs = np.abs([tree(cuts, time) for tree in equation.observables]) + time * np.abs(
            equation.running(cuts, time)
        )
        worth = worth + np.where(np.isfinite(payoffs), payoffs, 0.0) @ np.abs(outcome.escaped)
    return 2 * worth


def _unresolved_share(march: March) -> float:
    phase = next(iter(march.timeline))
    regions = phase.layout.regions
    (places,) = regions.places(np.array([phase.end / 2]))
    return 4 * sum(
        unresolved_share(march.equation, anchor, float(place), march.timeline.reach)
        for anchor, place in zip(regions.anchors, places, strict=True)
    )


def _share_in_instant_windows(march: March) -> float:
    """A window taken for a date misses the paths that enter the stop during it: about √ of its share of the time."""
    windows = march.timeline.instant_windows
    duration = march.equation.model.time
    share = sum(math.sqrt((end - start) / duration) for start, end in windows)
    return _WINDOW_SAFETY * share


def difference_matrix(model: Model, t: float) -> tuple[Array, object]:
    """The nodes, and the generator on them."""
    with solving():
        equation = Equation(model)
        for phase in cut_line(equation, [model.time], Budget().check).march.timeline:
            if t < phase.end:
                break
        margin = 1e-9 * (phase.end - phase.start)
        moment = max(t, phase.start + margin)
        if moment <= phase.end:
            moment = min(moment, phase.end - margin)
        chain = Chain(equation, Mesh(phase.layout, 3), np.array([moment]))
        kept = _used_nodes(chain.mesh)
        return chain.x[0, kept], chain.matrix()[kept, kept]


def _used_nodes(mesh: Mesh) -> slice:
    """From the lowest node that a path can be on to the highest."""
    used = list(mesh.absorbed.values())
    live_cells = np.flatnonzero(mesh.is_live)
    if live_cells.size:
        used.append(live_cells[0])
        used.append(live_cells[-1] + 1)
    if not used:
        return slice(0, 1)
    return slice(min(used), max(used) + 1)

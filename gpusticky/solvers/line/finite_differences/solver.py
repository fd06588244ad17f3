"""The reference from ever finer grids. Each halves the cells and the steps, and extrapolation removes their error."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.expressions.rewriting import substituted
from gpusticky.expressions.tree import ONE, STOPPED
from gpusticky.model.model import Model
from gpusticky.model.starts import start_values
from gpusticky.solvers.error_estimate import (
    Approximation,
    Convergence,
    Refinement,
    Richardson,
    Shares,
    Tolerance,
    settle,
)
from gpusticky.solvers.interface import Budget, Matrix, NoValue, ReferenceValues, carry_on, solving
from gpusticky.solvers.line.finite_differences.chain import Chain
from gpusticky.solvers.line.finite_differences.cuts import Line, cut_line
from gpusticky.solvers.line.finite_differences.depth import unresolved_share
from gpusticky.solvers.line.finite_differences.equation import Equation
from gpusticky.solvers.line.finite_differences.layout import Mesh
from gpusticky.solvers.line.finite_differences.march import March
from gpusticky.solvers.line.finite_differences.outcome import Outcome
from gpusticky.solvers.line.finite_differences.starts import has_sampling_error, start_sample

_CONVERGENCE = Convergence(
    rule=Richardson(),
    goal=Tolerance(2e-7, floors=2),
    settled=Tolerance(1e-4),
    fewest_grids=Richardson.grids_needed,
    # Each grid takes four times as long as the last, so an error of 5e-6 is not worth seconds more.
    shares=Shares(while_unsettled=1 / 2, once_settled=1 / 5, once_good=1 / 20, good=Tolerance(5e-6)),
    refuses_divergence=True,
)
_MOST_GRIDS = 9
_COST_OF_HALVING = 4
_LEAST_SCALE = 1e-2  # for an answer that may well be 0
_FLOOR = 1e-9  # of the answer, for the margins by which nodes and stages keep clear of jumps
_NEGLIGIBLE = 1e-8  # a share of paths that do not stop
_MOST_ROUNDING = 1e-3  # of the mass, in an endless time

# Factors on the parts of the error that are only estimated.
_WINDOW_SAFETY = 4  # the density at the edge of a stop, 4 deviations out, is that many times the chance beyond it
_DEPTH_SAFETY = 4
_START_SAFETY = 3
_LOST_SAFETY = 2
_THINNINGS = (2, 4, 8)  # of the start's points; there are several, since one small change can be luck

_MATRIX_HALVINGS = 3  # of the grid that `matrix` gives
_INSIDE_PHASE = 1e-9  # of a phase: how far a matrix's time keeps from its ends


class FiniteDifferences:
    """For one component with any walls, stop and start."""

    description = "finite differences and Richardson extrapolation, with LAPACK's tridiagonal LU"

    def suits(self, model: Model) -> bool:
        components = model.process.components
        return len(components) == 1 and components[0].is_noisy and not model.extremes

    def values(self, model: Model, times: Sequence[float], budget: Budget) -> ReferenceValues:
        at_once = _if_stopped_at_once(model)
        if at_once is not None:
            values = np.tile(at_once, (len(times), 1))
            return ReferenceValues(values, np.zeros_like(values), True, self.description)
        with solving():
            line = cut_line(Equation(model), times, budget.check)
            found = settle(_Grids(line).refinements(), _CONVERGENCE, budget.seconds)
        return ReferenceValues(found.values, found.errors, found.is_settled, self.description)

    def matrix(self, model: Model, t: float) -> tuple[Array, Matrix]:
        with solving():
            equation = Equation(model)
            for phase in cut_line(equation, [model.time], carry_on).march.timeline:
                if t < phase.end:
                    break
            margin = _INSIDE_PHASE * phase.duration
            moment = max(t, phase.start + margin)
            if moment <= phase.end:
                moment = min(moment, phase.end - margin)
            chain = Chain(equation, Mesh(phase.layout, _MATRIX_HALVINGS), np.array([moment]))
            kept = _used_nodes(chain.mesh)
            return chain.x[0, kept], chain.matrix()[kept, kept]


def _if_stopped_at_once(model: Model) -> list[float] | None:
    """The observables, if the stop holds at a fixed start."""
    process = model.process
    if not process.stop or process.has_random_start:
        return None
    at_start = start_values(process)
    if substituted(process.stop, at_start) is not ONE:
        return None
    return [substituted(tree, at_start | {STOPPED: ONE}).value for tree in model.question.observables]


class _Grids:
    """The grids on one line, each with the part of its error that no finer grid removes."""

    def __init__(self, line: Line) -> None:
        self.march = line.march
        self.equation = line.march.equation
        self.first_halvings = line.first_halvings
        self._lasting_errors = line.errors
        self._last_seconds = 0.0

    def refinements(self) -> Iterator[Refinement]:
        for halvings in range(self.first_halvings, _MOST_GRIDS):
            yield Refinement(partial(self._solve, halvings), _COST_OF_HALVING * self._last_seconds)

    def _solve(self, halvings: int) -> Approximation:
        march = self.march
        outcome = march.run(halvings)
        self._last_seconds = outcome.seconds
        if self.equation.process.is_endless:
            _require_an_end(outcome)
        if halvings == self.first_halvings + 1 and has_sampling_error(self.equation.component):
            self._lasting_errors = self._lasting_errors + _start_error(march, outcome, halvings)

        scales = outcome.scales
        if halvings + 1 < self.first_halvings + Richardson.grids_needed:
            # No error is stated from this grid, so it needs no floor.
            return Approximation(outcome.values, scales, floor=math.inf)
        share = _FLOOR + _unresolved_share(march) + _share_in_instant_windows(march)
        floor = self._lasting_errors + share * np.maximum(scales, outcome.sizes) + _lost_worth(march, outcome)
        # A chance of stopping that is all but 0 need not be known to many digits, nor a payoff that no path gets.
        may_be_zero = bool(self.equation.process.stop) | (outcome.sizes == 0)
        return Approximation(outcome.values, scales, floor, least_scales=np.where(may_be_zero, _LEAST_SCALE, 0.0))


def _require_an_end(outcome: Outcome) -> None:
    if not outcome.rounding < _MOST_ROUNDING:
        raise NoValue("some paths never stop, or take longer than float64 can follow. Give a finite --time")
    if outcome.uncounted > _NEGLIGIBLE:
        raise NoValue(
            f"a share of about {outcome.uncounted:.2g} of the paths never stop, and the observable has no limit on "
            "them. Multiply it by stopped to count them as 0, or give a finite --time"
        )


def _start_error(march: March, outcome: Outcome, halvings: int) -> Array:
    """From the same grid with fewer points for the start's law."""
    errors = np.zeros_like(outcome.values)
    for thinning in _THINNINGS:
        thinner = march.run(halvings, start_sample(march.equation.component, thinning))
        errors = np.maximum(errors, _START_SAFETY * np.abs(thinner.values - outcome.values))
    return errors


def _lost_worth(march: March, outcome: Outcome) -> Array:
    """About what rounding and the paths that were not counted could have added."""
    # A payoff that lies wholly beyond a cut leaves no size, and is taken to be of size 1.
    size = np.where(outcome.sizes > 0, outcome.sizes, 1.0)
    worth = (outcome.uncounted + outcome.rounding) * size
    equation = march.equation
    if not equation.process.is_endless:
        cuts = np.array(march.timeline.cuts)
        time = equation.model.time
        observed = np.abs([tree(cuts, time) for tree in equation.observables])
        at_cuts = observed + time * np.abs(equation.running(cuts, time))
        worth = worth + np.where(np.isfinite(at_cuts), at_cuts, 0.0) @ np.abs(outcome.escaped)
    return _LOST_SAFETY * worth


def _unresolved_share(march: March) -> float:
    """Of the answer, in the last cell beside each singular end."""
    phase = march.timeline.first_phase
    regions = phase.layout.regions
    share = 0.0
    for anchor, place in zip(regions.anchors, regions.places_at(phase.end / 2), strict=True):
        share += unresolved_share(march.equation, anchor, float(place), march.timeline.reach)
    return _DEPTH_SAFETY * share


def _share_in_instant_windows(march: March) -> float:
    """A window taken for a date misses the paths that enter the stop during it: about √ of its share of the time."""
    windows = march.timeline.instant_windows
    duration = march.equation.model.time
    share = sum(math.sqrt((end - start) / duration) for start, end in windows)
    return _WINDOW_SAFETY * share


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

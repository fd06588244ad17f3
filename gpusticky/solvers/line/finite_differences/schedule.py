"""Where the time steps end.

A law is sharp at the start and after a sudden change. Its age is the time since then, and steps are even in a root of
the age. The counts here trade the cost of the coarsest grid against the number of grids.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.solvers.line.finite_differences.chain import Chain
from gpusticky.solvers.line.finite_differences.layout import Mesh
from gpusticky.solvers.line.finite_differences.phases import Phase, Timeline

_STEPS = 16  # on the coarsest grid, from a sharp law to the next time that matters
_FEWEST_STEPS = 3  # the same, in one of very many phases
_MOST_STEPS = 64  # in one doubling of an endless time
_GRADING = 3  # the usual root
_MOST_GRADING = 60
_USUAL_TRAVEL = 3  # a drift that carries paths this many times further than the noise does needs no more steps
_DRIFT_STEPS = 6  # the most by which a strong drift multiplies the steps
_SAME_TIME = 2e-11  # of a phase's end: twice the distance within which knots are merged

# Where the drift is sampled: in shares of a phase, and in lengths from the start.
_TRAVEL_TIMES = np.linspace(0.1, 0.9, 5)
_TRAVEL_PLACES = np.linspace(-3, 3, 8)
_POWER_PLACES = np.array([-0.3, 0.1, 0.4])
_EARLIEST = 1e-14  # of the time
_EARLY = 1e-12


class Schedule:
    """Every grid of one timeline has the same coarsest time steps, each halved as often as its cells are."""

    def __init__(self, timeline: Timeline, step_factor: int) -> None:
        self.timeline = timeline
        self.equation = timeline.equation
        self.step_factor = step_factor  # on the usual number of steps
        self._coarsest: dict[Phase, list[int]] = {}
        self._start_grading = _start_grading(timeline)

    def step_ends(
        self, phase: Phase, sharp_since: float, mesh: Mesh, masses: Array, asked: list[float]
    ) -> Iterator[tuple[Array, list[float]]]:
        """The ends of the steps up to each time that is `asked` for, and then to the end of the phase.

        With each run of steps come the asked times that it ends on.
        """
        grading = self._start_grading
        if sharp_since:
            grading = _GRADING
        ages = phase.knots - sharp_since
        if phase not in self._coarsest:
            self._coarsest[phase] = self._counts(phase, ages, grading, mesh, masses)

        reached = 0  # how many of the asked times
        parts = [phase.knots[:1]]
        for (young, old), end, count in zip(pairwise(ages), phase.knots[1:], self._coarsest[phase], strict=True):
            roots = np.linspace((young / old) ** (1 / grading), 1, count * 2**mesh.halvings + 1)
            parts.append(sharp_since + old * roots[1:-1] ** grading)
            parts.append(np.array([end]))
            first = reached
            while reached < len(asked) and asked[reached] <= end + _SAME_TIME * phase.end:
                reached += 1
            if end == phase.end or reached > first:
                yield np.unique(np.concatenate(parts)), asked[first:reached]
                parts = [np.array([end])]

    def _counts(self, phase: Phase, ages: Array, grading: float, mesh: Mesh, masses: Array) -> list[int]:
        """How many steps the coarsest grid has between each knot and the next."""
        equation = self.equation
        share = min(ages[-1] / equation.model.time, 1)
        steps = max(_STEPS * math.sqrt(share), _FEWEST_STEPS) * grading / _GRADING
        steps *= self.step_factor
        if not equation.process.is_endless:
            steps *= np.clip(self._travel(phase) / _USUAL_TRAVEL, 1, _DRIFT_STEPS)
        counts = steps * (1 - (ages[:-1] / ages[1:]) ** (1 / grading))
        # Unless a value is read on the way, the early knots need only their share of the steps.
        if not np.any(self.timeline.times < phase.end):
            counts *= (ages[1:] / ages[-1]) ** (1 / grading)
        if equation.process.is_endless and phase.start:
            decays = min(self._decay_rate(mesh, masses, phase.just_after_start) * phase.duration, _MOST_STEPS)
            counts = np.maximum(counts, decays * np.diff(ages) / phase.duration)
        return np.maximum(np.ceil(counts), 1).astype(int).tolist()

    def _travel(self, phase: Phase) -> float:
        """How many times further the drift carries a path than the noise does, if it keeps one direction."""
        times = phase.start + phase.duration * _TRAVEL_TIMES
        x = self.equation.near_start(_TRAVEL_PLACES, self.timeline.cuts)[:, None]
        speeds = self.equation.drift(x, times) / self.equation.sigma(x, times)
        speeds = speeds[np.isfinite(speeds)]
        if not speeds.size:
            return 0.0
        return abs(float(np.median(speeds))) * math.sqrt(phase.duration)

    def _decay_rate(self, mesh: Mesh, masses: Array, t: float) -> float:
        """How fast paths end. A payoff that grows with time needs steps that follow this."""
        chain = Chain(self.equation, mesh, np.array([t]))
        rates = np.abs(chain.means(self.equation.question.discount)[0])
        for sink in mesh.sinks:
            if sink.node > 0:
                rates[sink.node - 1] += chain.up[0, sink.node - 1]
            if sink.node < mesh.size - 1:
                rates[sink.node + 1] += chain.down[0, sink.node + 1]
        sizes = np.abs(masses)
        return float(np.nan_to_num(sizes @ rates / sizes.sum()))


def _start_grading(timeline: Timeline) -> float:
    """A drift like t^(−p) moves paths by t^(1 − p), so steps are even in a higher root of the time."""
    equation = timeline.equation
    if not equation.process.has_singular_start:
        return _GRADING
    x = equation.near_start(_POWER_PLACES, timeline.cuts)
    earliest = np.nanmax(np.abs(equation.drift(x, _EARLIEST * equation.model.time)))
    early = np.nanmax(np.abs(equation.drift(x, _EARLY * equation.model.time)))
    power = math.log(earliest / early) / math.log(_EARLY / _EARLIEST)
    return float(np.clip(_GRADING / (1 - power), _GRADING, _MOST_GRADING))

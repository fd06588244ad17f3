"""The law, carried forward through the phases on one grid."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.expressions.rewriting import substituted
from gpusticky.expressions.tree import STOPPED, TIME, ZERO, Node, apply, where
from gpusticky.model.domain import SIDES, inward
from gpusticky.model.starts import TOUCHING
from gpusticky.model.walls import End, Level
from gpusticky.solvers.interface import Check
from gpusticky.solvers.line.finite_differences.chain import Chain
from gpusticky.solvers.line.finite_differences.dates import at_instant
from gpusticky.solvers.line.finite_differences.layout import Mesh
from gpusticky.solvers.line.finite_differences.occupation import Unbounded, at_the_end, is_steady
from gpusticky.solvers.line.finite_differences.phases import Phase, Timeline
from gpusticky.solvers.line.finite_differences.progress import Progress, advanced, collected, sinks_of, worth
from gpusticky.solvers.line.finite_differences.starts import Sample
from gpusticky.solvers.line.finite_differences.zeros import resolution

_STEPS = 16  # on the coarsest grid, from a sharp law to the next time that matters
_FEWEST_STEPS = 3  # the same, in one of very many phases
_MOST_STEPS = 64  # in one doubling of an endless time
_GRADING = 3  # steps are even in this root of the time since the law was sharp
_LATE = np.array([1e100, 1e200])  # times at which an observable has reached its limit, if it has one
_BATCH = 2**15  # stages × nodes that are set up at once, which fit the cache
_NEGLIGIBLE = 1e-13
_LEAST_GROWTH = 1e-10  # of the answer, in one doubling of an endless time
_LEAST_JUMP = 1e-7  # in lengths: more than an edge that is continuous moves between two phases
_SPENT = 1e-15  # a mass that is not worth following
_DRIFT_STEPS = 6  # the most by which a strong drift multiplies the steps

# Nominal seconds for one stage, and for each of its nodes by whether the rates change with time.
_SECONDS_TO_ELIMINATE = 1e-6  # for each node, where no steps are needed
_SECONDS_PER_STAGE = 8e-6
_SECONDS_PER_NODE = {False: 3e-8, True: 7e-8}


class Outcome(NamedTuple):
    values: Array  # times × observables
    sizes: Array  # the same, for the size of each payoff
    escaped: Array  # the discounted mass that left through each cut
    uncounted: float  # the discounted mass that adds nothing to the values, though it may be worth something
    rounding: float  # the mass that rounding made or lost
    seconds: float  # nominal

    @property
    def scales(self) -> Array:
        """What each value's error is held against, if the value is near 0 by cancelling or beside the others."""
        least = 1e-3 * np.abs(self.values).max() + 1e-300
        return np.maximum(np.abs(self.values), np.maximum(0.1 * self.sizes, least))


class March:
    """Every grid of one timeline has the same coarsest time steps, each halved `level` times."""

    def __init__(self, timeline: Timeline, check: Check, step_factor: int = 1) -> None:
        self.timeline = timeline
        self.step_factor = step_factor  # on the usual number of steps
        self.equation = timeline.equation
        self.check = check
        self._coarsest: dict[Phase, list[int]] = {}
        self._start_grading = _start_grading(timeline)

    def run(self, level: int, start: Sample | None = None) -> Outcome:
        first = next(iter(self.timeline))
        mesh = Mesh(first.layout, level)
        progress = self._started(mesh, first, start or self.equation.start)
        if is_steady(self.equation):
            self.check()
            progress = at_the_end(self.equation, mesh, progress)
            return self._endless_outcome(mesh, progress, first, _SECONDS_TO_ELIMINATE * mesh.size)
        return self._through_phases(level, mesh, progress)

    def _through_phases(self, level: int, mesh: Mesh, progress: Progress) -> Outcome:
        equation = self.equation
        if equation.process.is_endless:
            asked = []
        else:
            asked = list(self.timeline.times)
        rows = []
        seconds = 0.0
        sharp_since = 0.0
        at_block = progress
        is_growing = False
        for phase in self.timeline:
            if phase.start and (phase.is_sudden or phase.layout is not mesh.layout):
                if phase.layout is mesh.layout:
                    following = mesh
                else:
                    following = Mesh(phase.layout, level)
                progress = self._handed_over(progress, mesh, following, phase)
                mesh = following
            if phase.is_sudden:
                sharp_since = phase.start
            is_moving = equation.is_moving or mesh.regions.is_moving
            if is_moving:
                fixed = None
            else:
                fixed = Chain(equation, mesh, np.array([(phase.start + phase.end) / 2]))
            for ends in self._steps(phase, level, sharp_since, progress, mesh, asked):
                progress = self._stepped(mesh, progress, ends, fixed)
                seconds += 2 * ends.size * (_SECONDS_PER_STAGE + mesh.size * _SECONDS_PER_NODE[is_moving])
                while asked and _is_same_time(asked[0], ends[-1], phase.end):
                    rows.append(self._reading(mesh, progress, asked.pop(0), float(ends[-2])))
            if equation.process.is_endless and phase.ends_block:
                if not (np.isfinite(progress.gained).all() and np.isfinite(progress.masses).all()):
                    raise Unbounded("the expectation is infinite, or too large for float64")
                is_growing = bool(np.any(progress.gained[1] > at_block.gained[1] * (1 + _LEAST_GROWTH)))
                if not is_growing and np.abs(progress.masses).sum() < _SPENT:
                    break
                at_block = progress
        if not equation.process.is_endless:
            values, sizes = np.swapaxes(rows, 0, 1)
            lost = float(np.abs(progress.escaped).sum())
            return Outcome(values, sizes, progress.escaped, lost, progress.rounding, seconds)
        if is_growing and progress.rounding < _SPENT**0.5:
            raise Unbounded("the expectation is infinite: it goes on growing with time")
        return self._endless_outcome(mesh, progress, phase, seconds)

    def _endless_outcome(self, mesh: Mesh, progress: Progress, last: Phase, seconds: float) -> Outcome:
        unstopped, uncounted = self._unstopped(mesh, progress, _just_before(last))
        values, sizes = progress.gained + unstopped
        return Outcome(values[None], sizes[None], progress.escaped, uncounted, progress.rounding, seconds)

    def _stepped(self, mesh: Mesh, progress: Progress, ends: Array, fixed: Chain | None) -> Progress:
        batch = max(_BATCH // (2 * mesh.size), 4)
        for first in range(0, ends.size - 1, batch):
            self.check()
            progress = advanced(self.equation, mesh, progress, ends[first : first + batch + 1], fixed)
        return progress

    def _steps(
        self, phase: Phase, level: int, sharp_since: float, progress: Progress, mesh: Mesh, asked: list[float]
    ) -> Iterator[Array]:
        """The ends of the time steps, up to each time that is asked for and then to the end of the phase."""
        grading: float
        if sharp_since:
            grading = _GRADING
        else:
            grading = self._start_grading
        ages = phase.knots - sharp_since
        if phase not in self._coarsest:
            self._coarsest[phase] = self._counts(phase, ages, grading, progress, mesh)
        parts = [phase.knots[:1]]
        for (young, old), end, count in zip(pairwise(ages), phase.knots[1:], self._coarsest[phase], strict=True):
            roots = np.linspace((young / old) ** (1 / grading), 1, (count << level) + 1)[1:-1]
            parts += [sharp_since + old * roots**grading, np.array([end])]
            if end == phase.end or (asked and _is_same_time(asked[0], end, phase.end)):
                yield np.unique(np.concatenate(parts))
                parts = parts[-1:]

    def _counts(self, phase: Phase, ages: Array, grading: float, progress: Progress, mesh: Mesh) -> list[int]:
        """How many steps the coarsest grid has between each knot and the next."""
        equation = self.equation
        duration = phase.end - phase.start
        share = min(ages[-1] / equation.model.time, 1)
        steps = max(_STEPS * math.sqrt(share), _FEWEST_STEPS) * grading / _GRADING
        steps *= self.step_factor
        if not equation.process.is_endless:
            steps *= np.clip(self._travel(phase) / 3, 1, _DRIFT_STEPS)
        counts = steps * (1 - (ages[:-1] / ages[1:]) ** (1 / grading))
        # Only the first of a run of knots needs steps as short as if it were the last.
        if not np.any(self.timeline.times < phase.end):
            counts *= (ages[1:] / ages[-1]) ** (1 / grading)
        if equation.process.is_endless and phase.start:
            decays = min(self._decay_rate(mesh, progress, _just_after(phase)) * duration, _MOST_STEPS)
            counts = np.maximum(counts, decays * np.diff(ages) / duration)
        return np.maximum(np.ceil(counts), 1).astype(int).tolist()

    def _travel(self, phase: Phase) -> float:
        """How many times further the drift carries a path than the noise does, if it keeps one direction."""
        equation = self.equation
        duration = phase.end - phase.start
        times = phase.start + duration * np.linspace(0.1, 0.9, 5)
        x = np.clip(equation.component.span.x0 + equation.length * np.linspace(-3, 3, 8), *self.timeline.cuts)
        speeds = equation.drift(x[:, None], times) / equation.sigma(x[:, None], times)
        speeds = speeds[np.isfinite(speeds)]
        if speeds.size:
            return abs(float(np.median(speeds))) * math.sqrt(duration)
        return 0.0

    def _decay_rate(self, mesh: Mesh, progress: Progress, t: float) -> float:
        """How fast paths end. A payoff that grows with time needs steps that follow this."""
        chain = Chain(self.equation, mesh, np.array([t]))
        rates = np.abs(chain.means(self.equation.question.discount)[0])
        for sink in sinks_of(mesh):
            if sink.node > 0:
                rates[sink.node - 1] += chain.up[0, sink.node - 1]
            if sink.node < mesh.size - 1:
                rates[sink.node + 1] += chain.down[0, sink.node + 1]
        sizes = np.abs(progress.masses)
        return float(np.nan_to_num(sizes @ rates / sizes.sum()))

    def _started(self, mesh: Mesh, phase: Phase, start: Sample) -> Progress:
        """A start where the stop holds ends there."""
        equation = self.equation
        x, weights = start
        values: dict[Node, Array | float] = {equation.component.x: x, TIME: 0.0, STOPPED: 1.0}
        for wall in equation.process.walls:
            if isinstance(wall, End | Level):
                values[wall.flag] = x == wall.at
            else:
                values[wall.flag] = 0.0
        for wall in equation.process.surfaces:
            if not wall.reactivity:
                values[wall.flag] = wall.shape.gap(x) <= TOUCHING * equation.length
        has_stopped = self._stop_from(phase).at(values) == 1
        if equation.process.stop and not equation.process.has_random_start:
            # A start on a wall or on the edge of the stop is left to the anchor there.
            (anchors,) = mesh.regions.places(np.array([_just_after(phase)]))
            has_stopped = has_stopped & (np.abs(anchors - x).min() > resolution(x, equation.length))
        payoffs = np.stack([tree.at(values) for tree in equation.on_stopping], axis=1)
        gained = worth(weights * has_stopped, payoffs)
        masses = mesh.masses_for(x[~has_stopped], weights[~has_stopped], _just_after(phase), equation.length)
        return self._drained(mesh, Progress(masses, gained, np.zeros(2), 0.0), 0.0)

    def _stop_from(self, phase: Phase) -> Node:
        """Where the stop holds at the start of a phase, or just after."""
        stop = self.equation.stop
        at_start = self.timeline.stop_at(phase.start)
        return apply("max", at_start, substituted(stop, {TIME: _just_after(phase)}))

    def _handed_over(self, progress: Progress, mesh: Mesh, following: Mesh, phase: Phase) -> Progress:
        """Ends the paths that the stop now covers, and puts the others on the next phase's mesh."""
        equation = self.equation
        before = np.array([phase.start - 4 * resolution(phase.start, equation.model.time)])
        if phase.is_sudden and equation.process.stop:
            # A wall that has run into the stop has brought the paths that are stuck to it.
            after = np.array([_just_after(phase)])
            moves = np.abs(mesh.regions.places(after) - mesh.regions.places(before))
            is_continuous = mesh.regions.is_moving and np.all(moves < _LEAST_JUMP * equation.length)
            chain = Chain(equation, mesh, after if is_continuous else before)
            stop = self._stop_from(phase)
            payoffs = [where(stop, self._stopped_at(tree, phase.start), ZERO) for tree in equation.question.observables]
            gained = progress.gained + _worth_on(chain, progress.masses, payoffs)
            progress = progress._replace(masses=progress.masses * (1 - chain.means(stop)[0]), gained=gained)
        if following is not mesh:
            masses = progress.masses.copy()
            absorbed = {mesh.anchors[index].wall: masses[node] for index, node in mesh.absorbed.items()}
            masses[list(mesh.absorbed.values())] = 0
            masses = following.masses_for(mesh.places(before)[0], masses, _just_after(phase), equation.length)
            for index, node in following.absorbed.items():
                masses[node] = absorbed.get(following.anchors[index].wall, 0.0)
            progress = progress._replace(masses=masses)
        return self._drained(following, progress, _just_after(phase))

    def _stopped_at(self, tree: Node, t: float) -> Node:
        return at_instant(substituted(tree, {STOPPED: 1.0}), t, self.equation.model.time)

    def _drained(self, mesh: Mesh, progress: Progress, t: float) -> Progress:
        """With the mass on each node where paths end paid out."""
        masses = progress.masses.copy()
        gained = progress.gained
        escaped = progress.escaped
        for sink in sinks_of(mesh):
            more_gained, more_escaped = collected(self.equation, mesh, sink, masses[[sink.node]], np.array([t]))
            gained = gained + more_gained
            escaped = escaped + more_escaped
            masses[sink.node] = 0
        return Progress(masses, gained, escaped, progress.rounding)

    def _reading(self, mesh: Mesh, progress: Progress, t: float, step_start: float) -> Array:
        """The values if time ends at t. The stop may hold at that very moment."""
        equation = self.equation
        margin = min(4 * float(resolution(t, equation.model.time)), (t - step_start) / 100)
        chain = Chain(equation, mesh, np.array([t - margin]))
        stop = self.timeline.stop_at(t, is_last=True)
        payoffs = [
            where(stop, self._stopped_at(tree, t), substituted(tree, {TIME: t}))
            for tree in equation.question.observables
        ]
        return progress.gained + _worth_on(chain, progress.masses, payoffs)

    def _unstopped(self, mesh: Mesh, progress: Progress, t: float) -> tuple[Array, float]:
        """A path that never stops counts for the limit of its observable. Returns that, and the mass with none."""
        equation = self.equation
        chain = Chain(equation, mesh, np.array([t]))
        left = [
            _worth_on(
                chain, progress.masses, [substituted(tree, {TIME: late}) for tree in equation.question.observables]
            )
            for late in _LATE
        ]
        parts = []
        uncounted = np.abs(progress.masses).sum()
        # The last few paths of a tail are still on their way to the stop, however large their observable is.
        if uncounted >= _SPENT:
            parts.append((uncounted, left))
            uncounted = 0.0
        for side in SIDES:
            x = np.full(2, self.timeline.cuts[side])
            if abs(x[0] - equation.start_range[side]) > 0.99 * self.timeline.reach * equation.length:
                x = -inward(side) * np.sqrt(_LATE)
            limits = np.transpose([tree(x, _LATE) for tree in equation.observables])
            escaped = progress.escaped[[side]]
            parts.append((abs(escaped[0]), [worth(escaped, limit[None]) for limit in limits]))
        total = np.zeros_like(progress.gained)
        for mass, (late, later) in parts:
            if np.all(np.abs(later - late) <= _NEGLIGIBLE * np.abs(late) + 1e-30 * mass):
                total += later
            else:
                uncounted += mass
        return total, uncounted


def _worth_on(chain: Chain, masses: Array, payoffs: list[Node]) -> Array:
    return worth(masses, np.stack([chain.means(tree)[0] for tree in payoffs], axis=1))


def _is_same_time(asked: float, reached: float, end: float) -> bool:
    return asked <= reached + 2e-11 * end


def _just_after(phase: Phase) -> float:
    """A moment that is in the phase, whatever rounding has done to its start."""
    duration = phase.end - phase.start
    return phase.start + min(max(4e-12 * phase.start, 1e-60 * duration), duration / 100)


def _just_before(phase: Phase) -> float:
    return phase.end - 1e-7 * (phase.end - phase.start)


def _start_grading(timeline: Timeline) -> float:
    """A drift like t^(−p) moves paths by t^(1 − p), so steps are even in a higher root of the time."""
    equation = timeline.equation
    if not equation.process.has_singular_start:
        return _GRADING
    x = np.clip(equation.component.span.x0 + equation.length * np.array([-0.3, 0.1, 0.4]), *timeline.cuts)
    near, far = (np.nanmax(np.abs(equation.drift(x, share * equation.model.time))) for share in (1e-14, 1e-12))
    power = math.log(near / far) / math.log(100)
    return float(np.clip(_GRADING / (1 - power), _GRADING, 60))

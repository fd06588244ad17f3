"""The masses at the start of a phase: from the start's law, or from the phase before."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.expressions.rewriting import substituted
from gpusticky.expressions.tree import STOPPED, TIME, ZERO, Node, apply, where
from gpusticky.model.starts import TOUCHING
from gpusticky.model.walls import Wall
from gpusticky.solvers.line.finite_differences.chain import Chain
from gpusticky.solvers.line.finite_differences.dates import stopped_at
from gpusticky.solvers.line.finite_differences.equation import Equation
from gpusticky.solvers.line.finite_differences.layout import Mesh
from gpusticky.solvers.line.finite_differences.phases import Phase, Timeline
from gpusticky.solvers.line.finite_differences.progress import Progress, Worth, with_arrivals
from gpusticky.solvers.line.finite_differences.starts import Sample
from gpusticky.solvers.line.finite_differences.zeros import resolution

_LEAST_JUMP = 1e-7  # in lengths: more than an edge that is continuous moves between two phases
_CLEAR_OF_CHANGE = 4  # times the resolution: how long before a phase the last one's mesh is read


def started(timeline: Timeline, mesh: Mesh, start: Sample) -> Progress:
    """A start where the stop holds ends there."""
    equation = timeline.equation
    phase = timeline.first_phase
    x, weights = start
    values: dict[Node, Array | float] = {equation.component.x: x, TIME: 0.0, STOPPED: 1.0}
    for wall in equation.process.walls:
        values[wall.flag] = _starts_on(equation, wall, x)

    has_stopped = _stop_from(timeline, phase).at(values) == 1
    if equation.process.stop and not equation.process.has_random_start:
        # A start on a wall or on the edge of the stop is left to the anchor there.
        to_anchor = np.abs(mesh.regions.places_at(phase.just_after_start) - x).min()
        has_stopped = has_stopped & (to_anchor > resolution(x, equation.length))
    payoffs = np.stack([tree.at(values) for tree in equation.on_stopping], axis=1)
    gained = Worth.of(weights * has_stopped, payoffs)
    masses = mesh.masses_for(x[~has_stopped], weights[~has_stopped], phase.just_after_start, equation.length)
    return _drained(equation, mesh, Progress(masses, gained, escaped=np.zeros(2)), 0.0)


def _starts_on(equation: Equation, wall: Wall, x: Array) -> Array | float:
    """A wall's flag at each start. That of a wall that absorbs in part is 0 until it has done so."""
    if wall.fixed_place is not None:
        return x == wall.fixed_place.at
    if wall.reactivity:
        return 0.0
    return wall.as_surface().shape.gap(x) <= TOUCHING * equation.length


def handed_over(timeline: Timeline, progress: Progress, mesh: Mesh, next_mesh: Mesh, phase: Phase) -> Progress:
    """Ends the paths that the stop covers as `phase` begins, and puts the others on its mesh."""
    equation = timeline.equation
    before = float(phase.start - _CLEAR_OF_CHANGE * resolution(phase.start, equation.model.time))
    if phase.is_sudden and equation.process.stop:
        progress = _less_stopped(timeline, progress, mesh, phase, before)
    if next_mesh is not mesh:
        masses = _moved(progress.masses, mesh, before, next_mesh, phase.just_after_start, equation.length)
        progress = replace(progress, masses=masses)
    return _drained(equation, next_mesh, progress, phase.just_after_start)


def _less_stopped(timeline: Timeline, progress: Progress, mesh: Mesh, phase: Phase, before: float) -> Progress:
    equation = timeline.equation
    regions = mesh.regions
    moment = before
    if regions.is_moving:
        # A wall that has run into the stop has brought the paths that are stuck to it.
        moves = np.abs(regions.places_at(phase.just_after_start) - regions.places_at(before))
        if np.all(moves < _LEAST_JUMP * equation.length):
            moment = phase.just_after_start
    chain = Chain(equation, mesh, np.array([moment]))

    stop = _stop_from(timeline, phase)
    payoffs = []
    for tree in equation.question.observables:
        payoffs.append(where(stop, stopped_at(tree, phase.start, equation.model.time), ZERO))
    gained = progress.gained + Worth.on(chain, progress.masses, payoffs)
    share_stopped = chain.means(stop)[0]
    return replace(progress, masses=progress.masses * (1 - share_stopped), gained=gained)


def _moved(masses: Array, mesh: Mesh, before: float, next_mesh: Mesh, after: float, length: float) -> Array:
    """The masses on the next mesh. What a wall has absorbed stays with that wall."""
    free = masses.copy()
    absorbed = {}
    for index, node in mesh.absorbed.items():
        absorbed[mesh.anchors[index].wall] = masses[node]
        free[node] = 0
    (x,) = mesh.places(np.array([before]))
    moved = next_mesh.masses_for(x, free, after, length)
    for index, node in next_mesh.absorbed.items():
        moved[node] = absorbed.get(next_mesh.anchors[index].wall, 0.0)
    return moved


def _stop_from(timeline: Timeline, phase: Phase) -> Node:
    """Where the stop holds at the start of a phase, or just after."""
    just_after = substituted(timeline.equation.stop, {TIME: phase.just_after_start})
    return apply("max", timeline.stop_at(phase.start), just_after)


def _drained(equation: Equation, mesh: Mesh, progress: Progress, t: float) -> Progress:
    """With the mass on each sink paid out."""
    masses = progress.masses.copy()
    for sink in mesh.sinks:
        progress = with_arrivals(equation, progress, sink, masses[[sink.node]], np.array([t]))
        masses[sink.node] = 0
    return replace(progress, masses=masses)

"""The reference for one component with what the spectral solver lacks.

That is a wall that moves or absorbs in part, a level, a stop, an endless time, a random start, or a drift that is
infinite at t = 0. The law is carried forward on the chain of `differences.py`, by an L-stable implicit method. Both
have order 2, so each grid halves the cells and the steps, and Richardson extrapolation removes that error.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from scipy.linalg.lapack import dgtsv
from scipy.special import ndtr

from gpusticky.expressions.features import breakpoints, sudden_times
from gpusticky.expressions.lookup import Lookup
from gpusticky.expressions.operations import Array
from gpusticky.expressions.rewriting import substituted
from gpusticky.expressions.tree import ONE, STOPPED, TIME, ZERO, X, walk, word
from gpusticky.model.domain import SIDES, inward
from gpusticky.model.model import Model, as_running_term
from gpusticky.model.starts import quasi_random_words, start_values
from gpusticky.schemes.stopping import with_rounded_equalities
from gpusticky.solvers.boundaries import Boundary, boundaries_of, inner_levels, stops_on_any_part
from gpusticky.solvers.differences import Chain, Mesh
from gpusticky.solvers.evolve import solving
from gpusticky.solvers.mesh import Unsolved
from gpusticky.solvers.refinement import Budget
from gpusticky.solvers.scales import ReferenceValues

_GAMMA = 1 - math.sqrt(0.5)  # of Alexander's two-stage method
_CELLS, _STEPS = 64, 16  # on the first grid
_GRIDS = 7
_NEGLIGIBLE = 1e-13


def can_solve(model: Model) -> bool:
    process = model.process
    return (
        len(process.components) == 1
        and process.components[0].is_noisy
        and not model.extremes
        and stops_on_any_part(process)
    )


def _start_sample(model: Model, share: int) -> tuple[Array, Array]:
    """Points and their weights. With a `share` of 2, half as many."""
    (component,) = model.process.components
    law = component.start_law
    if law is None:
        return np.array([component.span.x0]), np.ones(1)
    tables = [node.routine for node in walk([law]) if isinstance(node.routine, Lookup)]
    if len(law.leaves) > 1:
        x = law.at(quasi_random_words(max(leaf.index for leaf in law.leaves) + 1, 2**18 // share))
    elif tables and not tables[0].points.is_linear and tables[0].points.is_even:  # an array of starts
        count = tables[0].points.x.size - 1
        x = law.at({word(0): (2 * np.arange(count * (2 // share)) + 1) / (count * (2 // share))})
    else:
        z = np.linspace(-7, 7, 2**17 // share)
        weights = np.exp(-z * z / 2)
        return law.at({word(0): np.clip(2 * ndtr(z), 2.0**-32, 2 - 2.0**-32)}), weights / weights.sum()
    return x, np.full(x.size, 1 / x.size)


class _Solver:
    def __init__(self, model: Model, times: Sequence[float], budget: Budget) -> None:
        self.model, self.process, self.times, self.budget = model, model.process, times, budget
        self.span, self.question = model.process.components[0].span, as_running_term(model.question, model.time)
        self.sides, self.start = boundaries_of(self.process), _start_sample(model, 1)
        self.reach = [8 * self.span.length + float(np.ptp(self.start[0]))] * 2  # of a cut, from the start
        for side in () if self.process.is_endless else SIDES:  # a wall that moves must not overtake the far cut
            places = [each.place(np.linspace(0, model.time, 65)) for each in self.sides[side]]
            self.reach[1 - side] += float(np.nanmax(inward(side) * (np.array(places) - self.span.x0), initial=0))
        self.on_stopping = [
            with_rounded_equalities(tree, self.process, ZERO, "float64") for tree in self.question.observables
        ]
        self.trees = [*self.process.coefficients, self.question.running, self.question.discount]
        self.is_moving = any(TIME in tree.leaves for tree in (*self.trees, self.process.stop or ZERO))
        self.horizon = self._meeting_time()

    def _meeting_time(self) -> float:
        """T, or just before the two ends meet, by when every path has stopped."""
        time = self.model.time * 2.0**60 if self.process.is_endless else self.model.time
        if not (self.is_moving and all(self.sides)):
            return time

        def is_open(t: Array) -> Array:
            low, high = (np.max([inward(side) * each.place(t) for each in self.sides[side]], axis=0) for side in SIDES)
            return -high - low > 1e-5 * self.span.length

        tried = np.append(0, np.geomspace(1e-3 * self.model.time, time, 4000))
        while not (found := is_open(tried)).all():
            low, time = tried[np.argmin(found) - 1 :][:2]
            if time - low < 1e-9 * time:
                return float(low)
            tried = np.linspace(low, time, 64)
        return time

    def mesh(self, level: int) -> Mesh:
        span = self.span
        cuts = [span.x0 - inward(side) * self.reach[side] for side in SIDES]
        sides = [self.sides[side] or [Boundary(X - cuts[side], cuts[side], None, False)] for side in SIDES]
        bare = Mesh(sides, np.empty(0), np.arange(2.0), [])
        low, high = bare.nodes(0.0)
        levels = [each for each in inner_levels(self.process) if low < each.at < high]
        flags = {**{wall.flag: 0.0 for wall in self.process.walls}, STOPPED: 0.0}
        trees = (
            [] if bare.is_moving else [substituted(tree, flags) for tree in (*self.trees, *self.question.observables)]
        )
        rough = np.unique(
            np.concatenate([[], *(breakpoints(tree, np.linspace(low, high, 4097), self.model.time) for tree in trees)])
        )[:256]
        anchors = np.array([low, *(each.at for each in levels), high])
        for x in rough:
            anchors = anchors if np.abs(anchors - x).min() < 1e-9 * span.length else np.append(anchors, x)
        anchors = np.sort(anchors)
        # Evenly spaced in asinh, so that a far cut costs few cells.
        length = min(span.length, high - low)
        stretched = np.arcsinh((anchors - span.x0) / length)
        places = [np.zeros(1)]
        for index, (a, b) in enumerate(pairwise(stretched)):
            cells = max(math.ceil((b - a) * _CELLS / min(np.ptp(stretched), 6)), 3) << level
            x = np.sinh(np.linspace(a, b, cells + 1))
            places.append(index + (x[1:] - x[0]) / (x[-1] - x[0]))
        return Mesh(sides, anchors[1:-1], np.concatenate(places), levels)

    def _stretches(self, level: int) -> Iterator[tuple[Array, int]]:
        """The ends of the steps from each knot to the next, and how many of the times asked for fall on that."""
        time, power = self.model.time, 6 if self.process.has_singular_start else 3
        scanned = min(self.horizon, 64 * time)
        sudden = np.concatenate([[], *(sudden_times(tree, np.linspace(0, scanned, 4097)) for tree in self.trees)])
        asked = np.minimum([self.horizon] if self.process.is_endless else self.times, self.horizon)
        sudden = sudden[(np.abs(sudden[:, None] - np.append(asked, 0)) > 1e-10 * time).all(axis=1)]
        knots = np.unique(
            np.concatenate([[0], asked, sudden[:4096], time * 2.0 ** np.arange(60) if self.process.is_endless else []])
        )
        for a, b in pairwise(knots[knots <= self.horizon]):
            # Even in a root of t, since the law is sharp at first.
            low, high = (np.array([a, b]) / (b if self.process.is_endless else asked[0] if b <= asked[0] else b)) ** (
                1 / power
            )
            count = max(math.ceil(_STEPS * (high - low) * power / 3), 2) << level
            yield b * (np.linspace(low, high, count + 1) / high) ** power, int(np.count_nonzero(asked == b))

    def _first_masses(self, mesh: Mesh, chain: Chain, share: int) -> tuple[Array, Array]:
        """The weights that read a cubic off the nodes, and what the starts that have already stopped are worth."""
        (x, weights), nodes = self.start if share == 1 else _start_sample(self.model, share), chain.x
        inside = (nodes[0] <= x + 1e-9 * self.span.length) & (x - 1e-9 * self.span.length <= nodes[-1])
        masses, flags = np.zeros(nodes.size), {**{wall.flag: 0.0 for wall in self.process.walls}, STOPPED: 1.0}
        if not inside.all() and not (self.process.stop and substituted(self.process.stop, flags)(x[~inside]).all()):
            raise Unsolved("its start lies on both sides of a wall or a stop")
        gained = np.array(
            [substituted(tree, flags)(x[~inside]) @ weights[~inside] for tree in self.question.observables]
        )
        x, weights = x[inside], weights[inside]
        anchors = np.flatnonzero(mesh.places % 1 == 0)
        cell = np.clip(np.searchsorted(nodes, x, side="right") - 1, 0, nodes.size - 2)
        stretch = np.searchsorted(anchors, cell, side="right") - 1
        first = np.clip(cell - 1, anchors[stretch], anchors[stretch + 1] - 3)
        for i in range(4):
            factors = [(x - nodes[first + k]) / (nodes[first + i] - nodes[first + k]) for k in range(4) if k != i]
            masses += np.bincount(first + i, weights * np.prod(factors, axis=0), nodes.size)
        for side, boundary in enumerate(chain.ends):
            if boundary.stops and not getattr(boundary.wall, "reactivity", None):
                gained += masses[-side] * np.array([chain.on_stopping(tree, side, 0.0) for tree in self.on_stopping])
                masses[-side] = 0
        return np.concatenate([[0], masses, [0]]), gained

    def _stage(self, chain: Chain, right: Array, dt: float, t: float) -> tuple[Array, Array]:
        """Solves (1 − γ dt Qᵀ) p = right. Returns p, and the rate at which each observable gains."""
        factor = -_GAMMA * dt
        masses = dgtsv(factor * chain.up[:-1], 1 + factor * chain.diagonal, factor * chain.down[1:], right)[3]
        gains = np.zeros(len(self.on_stopping)) + (
            0.0 if self.question.running is ZERO else masses @ chain.means(self.question.running, t)
        )
        for side in (side for side in SIDES if chain.ends[side].stops):
            gains += (
                masses @ chain.exits[side] * np.array([chain.on_stopping(tree, side, t) for tree in self.on_stopping])
            )
        return masses, gains

    def march(self, level: int, share: int = 1) -> tuple[Array, Array]:
        """The values as times × observables, and for each side the most that paths beside its cut were worth."""
        mesh, rows, lost = self.mesh(level), [], np.zeros(2)
        chain = Chain(self.process, self.question, mesh, 1e-30 * self.model.time, 1e-6 * self.model.time)
        masses, gained = self._first_masses(mesh, chain, share)
        for ends, asked in self._stretches(level):
            for start, dt in zip(ends[:-1], np.diff(ends), strict=True):
                self.budget.check()
                right, stages = masses, []
                for t in (start + _GAMMA * dt, start + (1 - 1e-9) * dt):
                    chain = Chain(self.process, self.question, mesh, t, dt) if self.is_moving else chain
                    stages.append(self._stage(chain, right, dt, t))
                    right = masses + (stages[0][0] - masses) * (1 - _GAMMA) / _GAMMA
                masses, gained = stages[1][0], gained + dt * ((1 - _GAMMA) * stages[0][1] + _GAMMA * stages[1][1])
                lost = np.maximum(lost, np.abs(masses[[1, -2]]))
            if self.process.is_endless and np.abs(masses).sum() * (1 + ends[-1] / self.model.time) ** 2 < _NEGLIGIBLE:
                return gained[None], lost
            if asked:
                is_closed = ends[-1] == self.horizon < self.times[-1] or self.process.is_endless
                if is_closed and np.abs(masses).sum() > 1e-8:
                    raise Unsolved("not all paths stop")
                rows += [gained + [masses @ chain.means(tree, ends[-1]) for tree in self.question.observables]] * asked
        return np.array(rows), lost

    def widen(self) -> Array:
        """Moves the cuts out until paths do not get to them. Returns about the error that they leave."""
        if all(self.sides):
            return np.zeros(1)
        last = np.array(math.nan)
        for _ in range(12):
            values, lost = self.march(1)
            wanting = [side for side in SIDES if not self.sides[side] and not lost[side] < _NEGLIGIBLE * 1e-3]
            if not wanting:
                return np.zeros(1)
            for side in wanting:
                self.reach[side] *= 3
            if lost[wanting].max() < 1e-10 and np.allclose(values, last, rtol=1e-3):
                return 1e-9 * np.abs(values)
            last = values
        raise Unsolved("paths go too far, so the answer may be infinite")


def _at_start(model: Model, times: Sequence[float]) -> ReferenceValues:
    values = np.tile(
        [substituted(tree, start_values(model.process) | {STOPPED: ONE}).value for tree in model.question.observables],
        (len(times), 1),
    )
    return ReferenceValues(values, 0 * values, True)


def wider_values(model: Model, times: Sequence[float], budget: Budget) -> ReferenceValues:
    """times × observables."""
    if model.process.stop and substituted(model.process.stop, start_values(model.process)) is ONE:
        return _at_start(model, times)
    with solving():
        solver = _Solver(model, times, budget)
        floor = solver.widen()
        coarse = solver.march(0)[0]
        if model.process.has_random_start:
            floor = floor + 3 * np.abs(solver.march(0, 2)[0] - coarse)
        best, last, change = None, np.array(math.nan), np.array(math.nan)
        try:
            for level in range(1, _GRIDS):
                fine = solver.march(level)[0]
                values = (4 * fine - coarse) / 3
                before, change, last, coarse = change, np.abs(values - last), values, fine
                scale = np.maximum(np.abs(values), 1e-3 * np.abs(values).max() + 1e-300)
                # The rest of the changes' geometric series, and a share of the one before: one small change can be
                # luck.
                errors = (
                    2 * change / (1 - np.minimum(np.nan_to_num(change / before), 0.8))
                    + before / 8
                    + floor
                    + 1e-9 * scale
                )
                if np.isfinite(errors).all():
                    best = ReferenceValues(
                        values,
                        errors,
                        bool(np.all(errors <= 1e-4 * np.maximum(scale, 1e-2 * bool(model.process.stop)))),
                    )
                    if np.all(errors <= 2e-7 * scale + 2 * floor):
                        break
        except Unsolved:
            if best is None:
                raise
    if best is None:
        raise Unsolved("its values overflow, or its grids do not converge")
    return best


def wider_matrix(model: Model, t: float) -> tuple[Array, object]:
    """The nodes, and the generator on them."""
    with solving():
        solver = _Solver(model, [model.time], Budget())
        chain = Chain(solver.process, solver.question, solver.mesh(3), t or 1e-30 * model.time, 1e-6 * model.time)
    return np.concatenate([chain.x[:1], chain.x, chain.x[-1:]]), chain.matrix()

"""The longest step that follows a problem's coefficients and walls, wherever the pilot's paths go."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from gpusticky.expressions.features import breakpoints, jumps_in
from gpusticky.expressions.operations import Array
from gpusticky.expressions.rewriting import substituted
from gpusticky.expressions.tree import TIME, ZERO, Node, X, cost_of, state, walk
from gpusticky.model.clearances import points_on
from gpusticky.model.geometry import Points, chosen, values_at
from gpusticky.model.model import Model
from gpusticky.model.process import Component
from gpusticky.model.stops import crossings_of
from gpusticky.model.surfaces import curvatures, normal_sigma, thicknesses
from gpusticky.model.walls import Kind, Pair, Surface, Wall
from gpusticky.schemes.limits import Limit, clearance_limits, rigid_cluster_limits

_SAMPLES = 2048  # along a line
_LINES = 3  # for each coefficient and component
_WORK = 4000  # in instructions of the coefficients, over all that are scanned
_BUMP = 0.2  # of a coefficient's size: a peak or a dip that must be resolved
_PARTICLE_STEP = {1: 0.13, 2: 0.04, 3: 0.04}  # of d²/D, by dimension; a third of that for more than three particles
_LIVE_SHARE = 0.99  # of the pilot's live states
_NEAR_A_BAND = 0.1  # of σ√T: the distance from which the gap to a band is taken to be known
_FINEST = 16  # the finest level's step is this many times shorter


class Scan(NamedTuple):
    limits: list[Limit]
    abrupt: list[str]  # the coefficients that change so fast that they act as if they jumped


def _typical(values: Array, share: float) -> float:
    values = np.abs(values[np.isfinite(values)])
    if values.size:
        return float(np.quantile(values, share))
    return 0.0


def _squared_ratio(above: float, below: float) -> float:
    """Infinite where Python's floats would raise an error, as for the far tail of a Gaussian drift."""
    return float(np.square(np.divide(above, below)))


class _Scanner:
    def __init__(self, model: Model, points: Points, h: float) -> None:
        self.model = model
        self.process = model.process
        self.points = points
        self.h = h
        components = self.process.components
        self.sigmas = values_at([each.sigma for each in components], points)
        self.drifts = values_at([each.drift for each in components], points)
        self.abrupt: list[str] = []

    def stiffness(self) -> Iterator[Limit]:
        """Euler's error in a mode with the rate λ is about |λ|² h times the time that the mode remembers."""
        components = self.process.components
        points = chosen(self.points, np.arange(min(self.points[TIME].size, 256)))
        trees = [each.drift for each in components]
        if not any(leaf.op == "x" for tree in trees for leaf in tree.leaves):
            return
        columns = []
        for each, sigma in zip(components, self.sigmas, strict=True):
            # A secant over a share of a step, so that a jump does not count as an infinite slope.
            reach = (
                0.25 * _typical(sigma, 0.5) * math.sqrt(self.h)
                or 1e-2 * float(np.std(self.points[each.x]))
                or 1e-6 * each.span.length
            )
            low, high = (np.clip(points[each.x] + side * reach, *each.span.ends) for side in (-1, 1))
            with np.errstate(all="ignore"):
                columns.append(
                    (values_at(trees, points | {each.x: high}) - values_at(trees, points | {each.x: low}))
                    / (high - low)
                )
        jacobians = np.nan_to_num(np.transpose(columns, (2, 1, 0)), posinf=1e100, neginf=-1e100)[
            : max(2**14 // len(trees) ** 2, 8)
        ]
        rates = np.linalg.eigvals(np.clip(jacobians, -1e100, 1e100))
        memory = 1 / np.maximum(-rates.real, 1 / self.model.time)
        if worst := _typical(np.max(np.abs(rates) ** 2 * memory, axis=1), 0.9):
            yield Limit(1 / worst, "the drift's slope")

    def discount(self) -> Iterator[Limit]:
        question = self.model.question
        if question.running is not ZERO or question.average_from is not None or question.discount.leaves:
            rate = _typical(values_at([question.discount], self.points)[0], 0.999)
            if rate and not barrier_rate(self.model, self.points):
                yield Limit(1 / rate, "the discount rate")

    def walls(self) -> Iterator[Limit]:
        process = self.process
        sigmas = [each.sigma for each in self.process.components]
        if particles := process.particles:
            yield Limit(
                _PARTICLE_STEP[particles.dimension] * particles.diffusion_time / (3 if particles.count > 3 else 1),
                "the particles' size",
            )
            if particles.box:  # a step sees only the nearest image
                room = math.sqrt(particles.dimension) * particles.box / 2 - max(particles.diameters)
                pair_sigma = math.sqrt(4 * max(particles.diffusions))
                yield Limit(_squared_ratio(0.5 * room, pair_sigma), "the room in the box")
        surfaces = [
            each if isinstance(each, Surface) else each.as_surface()
            for each in process.walls
            if not isinstance(each, Pair)
        ]
        vanishing = {wall.flag for wall in process.walls if wall.is_vanishing}
        for surface in [
            *surfaces,
            *(each.surface for each in crossings_of(process) if not each.wall and not process.particles),
        ]:
            gaps = np.abs(values_at([surface.shape.gap], self.points)[0])
            sigma = normal_sigma(surface, sigmas, process.noise_correlation, self.points)
            near = gaps <= 3 * sigma * math.sqrt(self.h)
            if surface.flag in vanishing or not np.any(near & (sigma > 0)):
                continue
            yield from self._beside(surface, gaps, near, _typical(sigma[near], 0.9) or sigma[near].max())
        yield from clearance_limits(self.model)
        yield from rigid_cluster_limits(process, self.points)

    def _beside(self, surface: Surface, gaps: Array, near: Array, sigma: float) -> Iterator[Limit]:
        """`near` picks the pilot's states that are within a step of it, and `sigma` is that along its normal."""
        process = self.process
        width = sigma * math.sqrt(self.h)
        wall = f"the wall {surface.name}"
        is_off = self.points.get(surface.flag, 0) == 0
        if room := _typical(gaps[is_off & (gaps > 0)], 0.995):  # there is none if all paths slide on it for good
            yield Limit(_squared_ratio(0.5 * max(room, width / 4), sigma), f"the room beside {wall}")
        if TIME in surface.inside.leaves:  # one that starts as √t does has short steps of its own there
            near = near & (self.points[TIME] > self.model.time / 16)
        beside = chosen(self.points, near)
        instant = 1e-4 * self.h
        drifts = [process.components[index].drift * part for index, part in surface.shape.normal.items()]
        now, later = (values_at([surface.shape.gap], beside | {TIME: beside[TIME] + dt})[0] for dt in (0, instant))
        if speed := _typical(values_at(drifts, beside).sum(axis=0) + (later - now) / instant, 0.5):
            yield Limit(_squared_ratio(sigma, speed), f"the drift at {wall}")
        if not any(_is_curved(surface.inside, state(index)) for index in surface.pushed) and len(surface.pushed) == 1:
            return
        on_it = points_on(process, surface)
        if TIME in surface.inside.leaves:  # bounds may close up once next to no path is left between them
            on_it = chosen(on_it, on_it[TIME] <= np.quantile(self.points[TIME], _LIVE_SHARE) + self.h)
        if bend := _typical(curvatures(surface, on_it), 0.9):
            widest = max(_typical(self.sigmas[index], 0.99) for index in surface.pushed)
            yield Limit(_squared_ratio(0.7, bend * widest), f"the curvature of {wall}")
        if on_it[TIME].size:
            # A step that ends beyond a thin obstacle does not show that it went through.
            thickness = float(np.quantile(thicknesses(surface, on_it, 3 * width), 0.25, method="lower"))
            if surface not in process.surfaces:  # a step sees a stop's band that it passes, once it is near enough
                thickness = max(thickness, _NEAR_A_BAND * process.region.length(surface))
            share = 0.2 if surface.flag.op == "contact" else 0.5  # a wall lets through a step that gets half way
            if thickness < math.inf and thickness * bend < 1.5:  # the curvature covers a round one
                yield Limit(_squared_ratio(share * thickness, sigma), f"the thinness of {wall}")

    def features(self) -> Iterator[Limit]:
        """Along lines through the pilot's states, one component at a time."""
        process = self.process
        question = self.model.question
        named = [(each.drift, "drift", each) for each in process.components] + [
            (each.sigma, "sigma", each) for each in process.components
        ]
        others: list[tuple[Node, str, Component | Wall | None]] = [
            (tree, "kappa", wall) for wall in process.walls for tree in wall.coefficients[isinstance(wall, Surface) :]
        ]
        others += [(question.running, "running term", None), (question.discount, "discount", None)]
        work = 0
        for tree, kind, owner in [] if process.particles else [*named[::-1], *others]:
            for axis in (each for each in process.components if _is_curved(tree, each.x)):
                is_own_drift = kind == "drift" and owner is axis
                # With noise, paths sample a narrow feature of a sum fairly. Without it they may all step over it.
                is_scanned = kind in ("sigma", "kappa") or is_own_drift or not axis.is_noisy
                if is_scanned and (work := work + cost_of([tree])) < 40 * _WORK:
                    lines = self._lines(axis, owner if isinstance(owner, Surface) else None)
                    for fixed in lines[: _LINES if len(tree.leaves) > 1 and work < _WORK else 1]:
                        yield from self._along(tree, kind, axis, fixed, is_own_drift)

    def _lines(self, axis: Component, wall: Surface | None) -> list[dict[Node, float]]:
        """A point of each line along this axis.

        A wall's coefficient counts only on that wall, and may be singular elsewhere, as x/√(x² + y²) is at the centre
        of a disc. So its lines are tangents to the wall.
        """
        points = chosen(self.points, np.arange(_LINES) % self.points[TIME].size)
        if wall and (on_wall := self.process.region.on(wall))[TIME].size:
            across, *normal = values_at(
                [wall.shape.normal.get(axis.x.index, ZERO), *wall.shape.normal.values()], on_wall
            )
            tangents = np.argsort(np.abs(across), kind="stable")[: max(across.size // 10, 1)]
            by_side = tangents[np.argsort(np.sum(normal, axis=0)[tangents], kind="stable")]
            touching = chosen(on_wall, by_side[np.linspace(0, by_side.size - 1, _LINES).astype(int)])
            points |= {leaf: touching[leaf] for leaf in wall.inside.leaves}
        return [{leaf: float(values[line]) for leaf, values in points.items()} for line in range(_LINES)]

    def _along(
        self, tree: Node, kind: str, axis: Component, fixed: dict[Node, float], is_own_drift: bool
    ) -> Iterator[Limit]:
        sigma = _typical(self.sigmas[axis.x.index], 0.9)
        speed = _typical(self.drifts[axis.x.index], 0.9)
        along = substituted(tree, {**fixed, axis.x: X})
        low, high = np.quantile(self.points[axis.x], [0.002, 0.998])
        if not (high > low and (sigma or speed)):
            return
        coarse = np.linspace(low, high, _SAMPLES)
        centres = breakpoints(along, coarse)
        if is_own_drift:
            # A drift that throws paths back hides its own jump: few of the pilot's states lie beyond it.
            margin = 0.1 * sigma * math.sqrt(self.model.time)
            visited = self.points[axis.x]
            low, high = np.clip([visited.min() - margin, visited.max() + margin], *axis.span.ends)
            edges = np.linspace(low, coarse[0], 64), np.linspace(coarse[-1], high, 64)
            centres = np.concatenate([centres, *(breakpoints(along, each) for each in edges if np.ptp(each))])
        centres = centres[np.argsort(np.abs(centres - np.median(self.points[axis.x])))[:6]]
        # The whole line, and then closer and closer about each place where a narrow feature may lie.
        lines = [
            coarse,
            *(
                np.linspace(max(centre - reach, low), min(centre + reach, high), 512)
                for centre in centres
                for reach in (high - low) * np.array([1e-2, 1e-4, 1e-6])
            ),
        ]
        if kind == "sigma":
            size = _typical(along(coarse), 0.999)
        else:
            size = None
        for x in lines:
            values = along(x)
            if self.process.surfaces and kind != "kappa":
                inside = self.process.region.contains(
                    {leaf: np.full(x.size, value) for leaf, value in fixed.items()} | {axis.x: x}
                )
                x = x[inside]
                values = values[inside]
            if x.size < 8 or not np.isfinite(values).all():
                continue
            if is_own_drift and sigma:
                h = _longest_for_drift(values, x[1] - x[0], sigma, self.h)
                yield Limit(h, f"a steep change in the drift of {axis.name}")
                continue
            if (width := _narrowest_bump(values, size or np.abs(values).max()) * (x[1] - x[0])) < math.inf:
                # The middle level is to resolve it. Its steps are half as wide, and a quarter as long.
                yield Limit(
                    _squared_ratio(2 * width, sigma) if sigma else width / speed,
                    f"a narrow peak or dip in the {kind}, along {axis.name}",
                )
            window = sigma * math.sqrt(self.h / _FINEST) / 4 / (x[1] - x[0])
            if (
                x is coarse
                and kind in ("sigma", "kappa")
                and not axis.walls_of(Kind.VANISHING)
                and _swing(values, window) > 1.5 * _BUMP * np.abs(values).max()
            ):
                self.abrupt.append(f"the {kind} changes abruptly along {axis.name}")


def _is_curved(tree: Node, x: Node) -> bool:
    def is_straight(node: Node) -> bool:
        return node.op in ("+", "-", "neg") or (node.op == "*" and not all(x in arg.leaves for arg in node.args))

    return any(x in node.leaves and node.args and not is_straight(node) for node in walk([tree]))


def _swing(values: Array, window: float) -> float:
    """The most that the values change within so many samples."""
    size = int(np.clip(window, 1, values.size)) + 1
    return float(
        np.max(maximum_filter1d(values, size, mode="nearest") - minimum_filter1d(values, size, mode="nearest"))
    )


def _longest_for_drift(drift: Array, spacing: float, sigma: float, h: float) -> float:
    """Across a step's width, the drift's shift is to change by less than that width."""
    h *= 4
    for _ in range(80):
        width = sigma * math.sqrt(h)
        if _swing(drift, width / spacing) * h <= 1.5 * width:
            break
        h /= 2
    return h


def _narrowest_bump(values: Array, size: float) -> float:
    """In samples: the least distance at which both sides of some point differ from it in one direction."""
    reach = 1
    while 2 * reach < values.size:
        middle = values[reach:-reach]
        left = values[: -2 * reach] - middle
        right = values[2 * reach :] - middle
        if np.any((left * right > 0) & (np.minimum(np.abs(left), np.abs(right)) > 2 * _BUMP * size)):
            return reach
        reach = max(reach + 1, int(reach * 1.4))
    return math.inf


def barrier_rate(model: Model, points: Points) -> float:
    """The discount rate times T, if it jumps so high that it stands for a wall that ends paths. Otherwise 0."""
    discount = model.question.discount
    if not any(leaf.op == "x" for jump in jumps_in(discount) for leaf in jump.leaves):
        return 0.0
    rate = _typical(values_at([discount], points)[0], 1.0) * model.time
    if rate > 2**10:
        return rate
    return 0.0


def scan_space(model: Model, points: Points, h: float) -> Scan:
    """`h` is the coarsest step size that is being tried."""
    if not points[TIME].size:
        return Scan([], [])
    scanner = _Scanner(model, points, h)
    with np.errstate(all="ignore"):
        limits = [*scanner.stiffness(), *scanner.discount(), *scanner.walls(), *scanner.features()]
    return Scan([limit for limit in limits if limit.h > 0], scanner.abrupt)

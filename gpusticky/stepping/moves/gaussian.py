"""The move of the gaussian scheme. `routines/gaussian.py` has the formulas."""

from __future__ import annotations

from gpusticky.expressions.tree import ONE, ZERO, Node, Routine, apply, total, where
from gpusticky.model.correlation import square_root
from gpusticky.model.process import Component
from gpusticky.model.reading.wall_tests import flags_in
from gpusticky.model.walls import End, Kind
from gpusticky.stepping.coefficients import Coefficients, Stepper
from gpusticky.stepping.layout import Noise
from gpusticky.stepping.moves.layers import LayerMove
from gpusticky.stepping.moves.vanishing_ends import beside_vanishing_ends, tails_of
from gpusticky.stepping.routines.gaussian import gaussian_move, gaussian_weight, normal_radius, turn_cosine, turn_sine
from gpusticky.stepping.routines.interval import Walls
from gpusticky.stepping.words import leader_of

_RADIUS = Routine(normal_radius, cost=22)
_COSINE = Routine(turn_cosine, cost=9)
_SINE = Routine(turn_sine, cost=9)


class GaussianMove(LayerMove):
    """A step's words are first one for each component with a sticky wall, and then a pair for each two normals."""

    def __init__(self, stepper: Stepper) -> None:
        super().__init__(stepper)
        self.sticky = [component.x.index for component in self.process.components if component.walls_of(Kind.STICKY)]
        self.root = square_root(self.process.noise_correlation)  # components × independent normals
        self.pairs = (self.root.shape[1] + 1) // 2

    def _sticking_name(self, index: int) -> str:
        return f"sticking of {self.process.components[index].name}"

    def word_names(self) -> list[str]:
        names = [self._sticking_name(index) for index in self.sticky]
        for pair in range(self.pairs):
            names += [f"radius {pair}", f"turn {pair}"]
        return names

    def sticking_word(self, component: Component, noise: Noise) -> Node:
        leader = leader_of(self.process, component.x.index, self.sticky)
        return noise[self._sticking_name(leader)]

    def increment(self, component: Component, noise: Noise) -> Node:
        """ξ, from independent normals by Box and Muller's method."""
        normals = []
        for pair in range(self.pairs):
            radius = _RADIUS(noise[f"radius {pair}"])
            turn = noise[f"turn {pair}"]
            normals += [radius * _COSINE(turn), radius * _SINE(turn)]
        shares = self.root[component.x.index]
        return total(float(share) * normal for share, normal in zip(shares, normals, strict=False))

    def weight(self, local: Coefficients, wall: End) -> Node:
        routine = Routine(gaussian_weight, (Walls.of(local.component, Kind.MIRROR), wall.side), cost=40)
        return routine(local.x, local.width, local.upper, *local.inverse_kappa)

    def moved(self, local: Coefficients, noise: Noise) -> Node:
        extra = self._extra_noise(local, noise)
        for wall in local.component.walls_of(Kind.STICKY):
            extra = where(apply("==", local.x, wall.position), 0.0, extra)
        return self._moved_with(local, extra, noise)

    def _moved_with(self, local: Coefficients, extra: Node, noise: Noise) -> Node:
        """The step whose free increment is σ√h ξ + b h + `extra`."""
        component = local.component
        walls = Walls.of(component, Kind.MIRROR)
        if Kind.STICKY in walls:
            word = self.sticking_word(component, noise)
            routine = Routine(gaussian_move, (walls,), cost=45)
        else:
            word = ZERO
            routine = Routine(gaussian_move, (walls,), cost=4)
        xi = self.increment(component, noise)
        increment = local.width * xi + (local.shift + extra)
        after = routine(word, increment, local.x, local.width, local.upper, *local.inverse_kappa)
        if not component.walls_of(Kind.VANISHING):
            return after

        if extra is not ZERO:
            xi = where(apply(">", local.width, 0), xi + extra / local.width, xi)
        return beside_vanishing_ends(local, tails_of(xi), after)

    def _extra_noise(self, local: Coefficients, noise: Noise) -> Node:
        """What keeps the covariance right when this σ tests the wall of a component that it is correlated with."""
        extra = ZERO
        for flag in flags_in(local.component.sigma):
            other, wall = self.process.wall_of(flag)
            correlation = float(self.process.noise_correlation[other.x.index, local.x.index])
            if wall.kind is not Kind.STICKY or not correlation:
                continue
            flags = self.flags(noise)
            width_off = self.stepper.coefficients(local.component, {**flags, flag: ZERO}).width
            width_on = self.stepper.coefficients(local.component, {**flags, flag: ONE}).width
            unexplained = self._unexplained(self.stepper.coefficients(other, flags), wall, flags[flag], noise)
            extra += correlation * (width_off - width_on) * unexplained
        return extra

    def _unexplained(self, local: Coefficients, wall: End, is_on: Node, noise: Noise) -> Node:
        """η − (1 − I) ξ: the noise that a component in a wall's layer really took, less what its flag I implies."""
        width = local.width
        theta = self.weight(local, wall)
        leaving = 0.5 * wall.inward * width * width * local.inverse_kappa[wall.side]  # (a/κ) h
        move = self._moved_with(local, ZERO, noise) - local.x
        eta = (move - theta * leaving - (1 - theta) * local.shift) / width
        xi = self.increment(local.component, noise)
        return where(apply(">", theta, 0), eta - (1 - is_on) * xi, 0.0)

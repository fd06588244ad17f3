"""The free move of the bridge scheme: Euler's step x + σ√h ξ + b h, which the walls then correct."""

from __future__ import annotations

from typing import NamedTuple

from gpusticky.expressions.tree import ZERO, Node, total
from gpusticky.model.correlation import square_root
from gpusticky.model.reading.random_start import NORMAL
from gpusticky.model.walls import Kind, Surface
from gpusticky.stepping.coefficients import Coefficients, Stepper
from gpusticky.stepping.layout import Layout, Noise
from gpusticky.stepping.moves.vanishing_ends import Tails, beside_vanishing_ends, tails_of
from gpusticky.stepping.state import State


class FreeMove:
    """Each independent normal number takes one word. It comes after `Drift`, whose result it counts as free too."""

    def __init__(self, stepper: Stepper) -> None:
        self.noisy = [component for component in stepper.process.components if component.is_noisy]
        self.root = square_root(stepper.process.noise_correlation)  # components × independent normals
        self.names = [f"normal {column}" for column in range(self.root.shape[1])]

    def declare(self, layout: Layout) -> None:
        for component in self.noisy:
            layout.add_component(component)
        for name in self.names:
            layout.add_word(name)

    def apply(self, state: State, noise: Noise) -> State:
        state = state.copy()
        independent = [NORMAL(noise[name]) for name in self.names]
        state.normals = []
        for shares in self.root:
            terms = [float(share) * normal for share, normal in zip(shares, independent, strict=True) if share]
            state.normals.append(total(terms))

        for component in self.noisy:
            index = component.x.index
            state.after[index] = _free_end(state.coefficients[index], state.normals[index])
        state.free = list(state.after)
        return state


def _free_end(local: Coefficients, xi: Node) -> Node:
    """Euler's step, but beside an end where σ vanishes."""
    end = local.x + (local.width * xi + local.shift)
    if not local.component.walls_of(Kind.VANISHING):
        return end
    if xi.routine == NORMAL:  # it is the quantile of one word, which gives its tails at no cost
        (word,) = xi.args
        tails = Tails(above=1 - 0.5 * word, below=0.5 * word)
    else:
        tails = tails_of(xi)
    return beside_vanishing_ends(local, tails, end)


class EulerStep(NamedTuple):
    """By component."""

    widths: list[Node]  # σ√h
    ends: list[Node]


def just_inside(state: State, surface: Surface) -> EulerStep:
    """The free move with the coefficients just inside a wall. It differs only where they test that wall."""
    stepper = state.stepper
    move = EulerStep(list(state.widths), list(state.free))
    for index in stepper.shaped:
        component = state.components[index]
        if surface.flag in component.drift.leaves | component.sigma.leaves:
            flags = stepper.flags_off_levels(component)
            flags[surface.flag] = ZERO
            local = stepper.coefficients(component, flags)
            move.widths[index] = local.width
            move.ends[index] = _free_end(local, state.normals[index])
    return move

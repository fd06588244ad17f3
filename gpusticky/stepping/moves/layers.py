"""What the moves of `uniform` and `gaussian` share. Each takes a component's free move and its two ends at once.

A point in a sticky wall's layer acts as being on the wall with the chance θ. So a step first finds each θ, from
coefficients whose wall tests are read off the state. It then draws each wall's flag with the word that decides
whether that component sticks, and moves every component with the flags as the wall tests.
"""

from __future__ import annotations

from abc import ABC, abstractmethod

from gpusticky.expressions.tree import ZERO, Node, apply
from gpusticky.model.process import Component
from gpusticky.model.reading.wall_tests import flags_in
from gpusticky.model.walls import End, Kind
from gpusticky.stepping.coefficients import Coefficients, Flags, Stepper
from gpusticky.stepping.layout import Layout, Noise
from gpusticky.stepping.state import Innovation, State
from gpusticky.stepping.wall_weights import stays_on_vanishing_end


class LayerMove(ABC):
    """The step of every component that has noise."""

    def __init__(self, stepper: Stepper) -> None:
        self.stepper = stepper
        self.process = stepper.process
        self.noisy = [component for component in self.process.components if component.is_noisy]
        self.tested: set[Node] = set()  # the flags that some coefficient holds
        for component in self.process.components:
            for tree in component.coefficients:
                self.tested.update(flags_in(tree))

    @abstractmethod
    def word_names(self) -> list[str]:
        """Of all the words that a step takes, in their order."""

    @abstractmethod
    def sticking_word(self, component: Component, noise: Noise) -> Node:
        """The word that decides whether this component sticks."""

    @abstractmethod
    def increment(self, component: Component, noise: Noise) -> Node:
        """The noise of a step far from any wall, over its width."""

    @abstractmethod
    def weight(self, local: Coefficients, wall: End) -> Node:
        """θ, for a wall that is sticky or reflects."""

    @abstractmethod
    def moved(self, local: Coefficients, noise: Noise) -> Node:
        """One component after the step."""

    def declare(self, layout: Layout) -> None:
        for component in self.noisy:
            layout.add_component(component)
        for name in self.word_names():
            layout.add_word(name)

    def apply(self, state: State, noise: Noise) -> State:
        state = state.copy()
        # Only where σ vanishes does a run to a tolerance take these schemes by choice, and so want a control variate.
        has_innovations = any(component.walls_of(Kind.VANISHING) for component in self.noisy)
        coefficients = self.coefficients(noise)
        for component in self.noisy:
            local = coefficients[component.x.index]
            state.after[component.x.index] = self.moved(local, noise)
            if has_innovations and not component.walls_of(Kind.STICKY):
                state.innovations.append(Innovation(component, local.width * self.increment(component, noise)))
        return state

    def theta(self, flag: Node) -> Node:
        """How much of the present state counts as being on a flag's wall."""
        component, wall = self.process.wall_of(flag)
        local = self.stepper.state_coefficients[component.x.index]
        if wall.is_vanishing:
            return stays_on_vanishing_end(local, wall)
        # A lone component keeps its θ at κ = 0, so that κ is no reason to compile again.
        if wall.kind is Kind.MIRROR and len(self.process.components) > 1:
            return ZERO
        return self.weight(local, wall)

    def drawn(self, flag: Node, word: Node) -> Node:
        """1 with the chance θ, and otherwise 0."""
        _, wall = self.process.wall_of(flag)
        if wall.kind is not Kind.STICKY:
            return self.theta(flag)
        return apply(">", word, 2 - 2 * self.theta(flag))

    def flags(self, noise: Noise) -> Flags:
        """Those that the coefficients test, each drawn with the word that decides whether its component sticks."""
        flags = {}
        for flag in self.tested:
            component, wall = self.process.wall_of(flag)
            if wall.kind is Kind.STICKY:
                flags[flag] = self.drawn(flag, self.sticking_word(component, noise))
            else:
                flags[flag] = self.theta(flag)
        return flags

    def coefficients(self, noise: Noise) -> list[Coefficients]:
        """Of every component, with the flags drawn."""
        flags = self.flags(noise)
        if not flags:
            return self.stepper.state_coefficients
        return [self.stepper.coefficients(component, flags) for component in self.process.components]

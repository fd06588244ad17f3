"""What `uniform` and `gaussian` share: a point near a sticky wall counts as being on it with the weight θ."""

from __future__ import annotations

from functools import cached_property
from typing import ClassVar

from gpusticky.expressions.rewriting import substituted
from gpusticky.expressions.tree import Node
from gpusticky.model.process import Component
from gpusticky.model.reading.wall_tests import flags_in
from gpusticky.schemes.base import Scheme
from gpusticky.stepping.coefficients import Coefficients
from gpusticky.stepping.layout import Noise
from gpusticky.stepping.moves.drift import Drift
from gpusticky.stepping.moves.layers import LayerMove
from gpusticky.stepping.step import Move
from gpusticky.stepping.wall_weights import Draw, theta_weighted


class LayerScheme(Scheme):
    move_class: ClassVar[type[LayerMove]]  # of the components that have noise

    @cached_property
    def layer_move(self) -> LayerMove:
        return self.move_class(self)

    def list_moves(self) -> list[Move]:
        return [self.layer_move, Drift(self, drawn=self.layer_move.coefficients)]

    @cached_property
    def noise(self) -> Noise:
        return self.layout.noise()

    @property
    def words(self) -> int:
        return len(self.noise.names)

    def sticking_word(self, component: Component) -> Node:
        return self.layer_move.sticking_word(component, self.noise)

    @cached_property
    def step_coefficients(self) -> list[Coefficients]:
        return self.layer_move.coefficients(self.noise)

    def move(self, local: Coefficients) -> Node:
        """A component with noise, after the step."""
        return self.layer_move.moved(local, self.noise)

    def theta(self, flag: Node) -> Node:
        return self.layer_move.theta(flag)

    def value(self, tree: Node, draw: Draw) -> Node:
        return theta_weighted(self, tree, draw)

    def outcome(self, tree: Node, draw: Draw) -> Node:
        return self.value(tree, draw)

    def sampled_value(self, tree: Node, draw: Draw) -> Node:
        drawn = {}
        for flag in flags_in(tree):
            component, _ = self.process.wall_of(flag)
            drawn[flag] = self.layer_move.drawn(flag, draw(component))
        return substituted(tree, drawn)

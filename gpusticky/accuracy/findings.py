"""What a rule is given, and what it gives."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from gpusticky.accuracy.pilot import Pilot
from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import TIME, Node
from gpusticky.model.geometry import Points, values_at
from gpusticky.model.model import Model
from gpusticky.model.process import Process
from gpusticky.schemes.error_models.base import ErrorModel, Roughness

HALF = 0.5  # the order of an error that falls as √h
LEAST_ORDER = 0.4  # extrapolation with order ½ allows for an error that falls as fast as this, and for none slower
NO_ORDER = 0.0  # the error is not known to fall with h at all

_MOST_STATES = 4096  # of the pilot's, that the rules look at. More would find rarer places, and take longer.


class Unmet(Exception):
    """The message is a clause that says why the tolerance cannot be met, and what to change."""


@dataclass(frozen=True)
class Zone:
    """A feature whose distance from a path is known as a tree."""

    distance: Node  # in units of σ, so that its square is a time
    longest_step: float  # at the feature itself
    has_no_size: bool = False  # as the edge of a window has none


@dataclass(frozen=True, eq=False)
class Spots:
    """Points in some of the components, each with the longest step that it allows."""

    axes: tuple[Node, ...]
    points: Array  # points × axes
    longest_steps: Array
    has_no_size: bool = False
    sigma: float | None = None  # the unit of distance along every axis, if not each one's own σ


@dataclass(frozen=True)
class Finding:
    """One thing about a problem that bears on its error. The defaults ask for nothing.

    Attributes
    ----------
    cause
        What was found, in words that fit into a message. With a `longest_step` it is a thing, as in "the drift's
        slope". With an `order` it is a clause, as in "the sigma of x jumps".
    longest_step
        The coarsest rung of a ladder may have no longer step.
    order
        The error may fall only as h to this power. Below `LEAST_ORDER`, a tolerance is declined.
    roughness
        How else it widens the allowance for bias.
    advice
        A sentence on a better way to state the problem.
    place
        Where it is, if that is known. Steps that are short there take the place of `longest_step` and `order`.
    """

    cause: str
    longest_step: float = math.inf
    order: float = 1.0
    roughness: Roughness = field(default_factory=Roughness)
    advice: str = ""
    place: Zone | Spots | None = field(default=None, compare=False)


@dataclass(frozen=True, eq=False)
class Evidence:
    """A problem and its scheme. A rule that runs after a pilot may also use the pilot, and all that rests on it."""

    model: Model
    error_model: ErrorModel
    steps: int = 1  # of the coarsest rung that is being tried
    latest_pilot: Pilot | None = None

    @property
    def process(self) -> Process:
        return self.model.process

    @property
    def h(self) -> float:
        return self.model.time / self.steps

    @property
    def pilot(self) -> Pilot:
        assert self.latest_pilot is not None, "This rule needs a pilot."
        return self.latest_pilot

    @cached_property
    def states(self) -> Points:
        """Some of the states that the pilot's live paths had."""
        return self.pilot.visited(_MOST_STATES)

    @property
    def has_states(self) -> bool:
        """There are none if every path stops at its start."""
        return self.states[TIME].size > 0

    @cached_property
    def sigmas(self) -> Array:
        """components × states."""
        return values_at([component.sigma for component in self.process.components], self.states)

    @cached_property
    def drifts(self) -> Array:
        """components × states."""
        return values_at([component.drift for component in self.process.components], self.states)


def tightest(findings: Iterable[Finding]) -> Finding | None:
    """The one that asks for the shortest step, if any limits the step."""
    limits = [finding for finding in findings if finding.longest_step < math.inf]
    return min(limits, key=_by_step, default=None)


def _by_step(finding: Finding) -> tuple[float, str]:
    return finding.longest_step, finding.cause


def step_of_width(width: float, sigma: float) -> float:
    """The h with σ√h = `width`. It is infinite where Python's floats would raise an error, as for a tiny σ."""
    return float(np.square(np.divide(width, sigma)))


def size_quantile(values: Array, share: float) -> float:
    """The size that this share of the finite values stay below, or 0 if none is finite."""
    sizes = np.abs(values[np.isfinite(values)])
    if not sizes.size:
        return 0.0
    return float(np.quantile(sizes, share))

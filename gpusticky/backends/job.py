"""What a backend is asked to do."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from gpusticky.backends.placing import Axis
from gpusticky.backends.program import Program
from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import cost_of
from gpusticky.model.model import Model
from gpusticky.model.steps import size_of
from gpusticky.schemes.base import Scheme
from gpusticky.schemes.registry import SCHEMES
from gpusticky.schemes.validity import needs_watching

_WORD_COST = 20  # in instructions, as `cost_of` counts them
_BROWNIAN_COST = 38


@dataclass(frozen=True, eq=False)
class Job:
    """All that decides a path, bar its index, and what is wanted of it."""

    model: Model
    steps: int
    seed: int
    precision: str
    scheme_name: str = "uniform"
    marks: tuple[int, ...] = ()  # the steps after which outcomes are taken, if not the last alone
    axes: tuple[Axis, ...] = ()
    every: int = 0  # keep the components after each so many steps
    trial: int = 0  # stop after so many steps: only the time taken counts
    shelf: Path | None = None  # where a long batch may leave its state

    @cached_property
    def scheme(self) -> Scheme:
        return SCHEMES[self.scheme_name](self.model.process, self.steps, self.precision)

    @cached_property
    def is_watched(self) -> bool:
        return needs_watching(self.model, self.scheme_name, self.steps)

    @cached_property
    def program(self) -> Program:
        return Program(self.scheme, self.model.question, self.axes, traced=self.every > 0, watched=self.is_watched)

    @cached_property
    def stops(self) -> tuple[int, ...]:
        if self.trial:
            return (*(mark for mark in self.marks if mark < self.trial), self.trial)
        return self.marks or (self.steps,)

    @property
    def length(self) -> int:
        """The steps that a path takes."""
        return self.stops[-1]

    @property
    def h(self) -> float:
        return self.model.time / self.steps

    @property
    def size(self) -> str:
        """h, as a message shows it."""
        return size_of(self.steps, self.model.time)

    @property
    def histogram_shape(self) -> tuple[int, ...]:
        return tuple(size for axis in self.axes for size in axis.shape)

    @cached_property
    def effort(self) -> float:
        """Roughly the cost of a step, in steps of sticky Brownian motion."""
        program = self.program
        between = 2 * cost_of(program.outcomes) * (len(self.stops) - 1) / self.length
        return max((program.cost + _WORD_COST * program.words + between) / _BROWNIAN_COST, 1.0)

    def __getstate__(self) -> dict[str, Any]:
        """For a worker, which has no use for the checks on a grid but for their verdict."""
        members = {field.name: getattr(self, field.name) for field in fields(self)}
        return members | {"model": replace(self.model, line=None), "is_watched": self.is_watched}


class Batch(NamedTuple):
    """The paths [first, first + size) of a job. Their indices share the high 32 bits."""

    job: Job
    first: int
    size: int


class Trace(NamedTuple):
    """Trajectories, measured from the origins. A backend fills in the arrays that it is handed."""

    x: Array  # paths × kept states × components, the start left out
    last: Array  # paths × components, at T
    stuck: Array  # the sum of θ for the lower wall
    alive: Array  # the number of steps begun off an absorbing wall, if there is one

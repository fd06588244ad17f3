"""What every solver of the backward equation takes and gives."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple, Protocol

import numpy as np
from threadpoolctl import ThreadpoolController

from gpusticky.expressions.operations import Array
from gpusticky.model.model import Model

Matrix = Any  # a SciPy sparse array
Check = Callable[[], None]  # called now and then; it may raise to call the work off


class Unsolved(Exception):
    """A solver cannot give a value. The message is a clause that says why."""


class NoValue(Unsolved):
    """The fault is the problem's and not one grid's, so the values from coarser grids are void too."""


def carry_on() -> None:
    """The check that never calls the work off."""


@dataclass(frozen=True)
class Budget:
    """`seconds` are nominal: they are counted from the grids' sizes, so that a result repeats."""

    seconds: float = 15.0
    check: Check = carry_on


class ReferenceValues(NamedTuple):
    values: Array  # times × observables
    errors: Array  # a bound for each value
    is_settled: bool  # whether refinement made the errors small
    solver: str  # the `description` of the solver that found them


class Solver(Protocol):
    """A discretisation of the backward equation.

    It steps through time with `time_stepping.TimeStepper`, and states its error with `error_estimate.settle`.
    """

    description: str  # it follows "By" in a result

    def suits(self, model: Model) -> bool:
        """Whether to try this solver. It may still fail."""

    def values(self, model: Model, times: Sequence[float], budget: Budget) -> ReferenceValues:
        """Each expectation at each of the times, of which the last is the model's own. It may raise `Unsolved`."""

    def matrix(self, model: Model, t: float) -> tuple[Array, Matrix]:
        """The nodes of one grid, measured from the origin, and the generator on them at the time t."""


@contextmanager
def solving() -> Iterator[None]:
    """The setting for a solver's arithmetic.

    Overflow is judged from the results. BLAS keeps to one thread: on blocks this small its others only spin, and take
    cores from the sampling.
    """
    with np.errstate(all="ignore"), _libraries().limit(limits=1, user_api="blas"):
        yield


@cache
def _libraries() -> Any:
    """Finding them takes longer than an easy reference does."""
    return ThreadpoolController()

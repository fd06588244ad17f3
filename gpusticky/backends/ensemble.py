"""Paths whose state stays with a backend between calls. `Simulation`, `paths` and the pilot all step through this."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from gpusticky.backends.job import Batch
from gpusticky.backends.legs import Flag
from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import Node

OwnArray = Any  # of the backend: CuPy's on a GPU, and otherwise NumPy's


@dataclass(frozen=True)
class Inputs:
    """What a tree may read besides the rows, the time and the closing words."""

    # By leaf, a number or one for each path. They are on the host.
    params: Mapping[Node, float | Array] = field(default_factory=dict)
    # paths × columns, in float64. Column j is the leaf `placeholder(j)`.
    columns: OwnArray | None = None


NO_INPUTS = Inputs()


class Ensemble(ABC):
    """The rows of a batch's paths, after `step` steps. Every row is 0 until `start` or `load`.

    The i-th path draws the words of the index `batch.first + i`, whatever state it has been given.
    """

    def __init__(self, batch: Batch) -> None:
        self.batch = batch
        self.step = 0

    @property
    def time(self) -> float:
        return float(self.batch.job.program.clocks.time_at(self.step))

    @abstractmethod
    def start(self) -> None:
        """Give each row its value at t = 0. The rows of parameters are read, and stay as they are."""

    @abstractmethod
    def advance(self, end: int, cancel: Flag, kept: Array | None = None) -> None:
        """Take the steps up to `end`. `kept` takes the traced states on the way, as paths × states × rows."""

    @abstractmethod
    def rows(self) -> Array:
        """rows × paths, on the host. It may change with the next step."""

    @abstractmethod
    def load(self, rows: Array, step: int) -> None:
        """Go on from these rows, which are on the host."""

    @abstractmethod
    def evaluate(self, trees: Sequence[Node], inputs: Inputs = NO_INPUTS) -> OwnArray:
        """paths × trees, in float64."""

    @abstractmethod
    def assign(self, updates: Mapping[Node, Node], inputs: Inputs = NO_INPUTS) -> None:
        """Replace each of these rows by its tree. All are worked out from the old rows, in float64."""

    @abstractmethod
    def selected(self, indices: Array) -> Ensemble:
        """A new ensemble, whose i-th path has the state of the path `indices[i]`."""

    @abstractmethod
    def is_finite(self, count: int) -> bool:
        """Whether the first `count` rows are."""

    @abstractmethod
    def save(self) -> None:
        """Keep a copy of the state for `restore`."""

    @abstractmethod
    def restore(self) -> None:
        """Go back to the last `save`."""

    @abstractmethod
    def own_array(self, values: object) -> OwnArray:
        """A copy in float64, from any array."""

    @abstractmethod
    def as_truths(self, values: OwnArray) -> OwnArray:
        """Booleans, for values that are 0 or 1."""

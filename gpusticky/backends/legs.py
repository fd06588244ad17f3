"""A path's steps, cut into legs. One leg is one call of a kernel."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol

from gpusticky.backends.job import Job

ROUND = 4  # steps, after which every scheme has used up its blocks of random words
_CLOCK_VALUES = 2**20  # in the table of one leg: a few MB


class Cancelled(Exception):
    """The work was called off part of the way through a batch."""


class Flag(Protocol):
    def is_set(self) -> bool: ...


class Leg(NamedTuple):
    """The steps [begin, end) of one launch."""

    begin: int
    end: int
    readout: int | None  # which of the job's readouts it ends on

    def kept(self, every: int, first: int) -> slice:
        """Which states it gives of a trace that begins at the step `first`."""
        if every:
            earlier = first // every
            return slice(self.begin // every - earlier, self.end // every - earlier)
        return slice(0, 0)


def legs(job: Job, begin: int, readouts: Sequence[int], longest: Callable[[int], float], cancel: Flag) -> Iterator[Leg]:
    """The steps from `begin` on, cut at the `readouts`, with a look at `cancel` before each leg.

    `longest` gives the most steps that a leg from a given step may have. It is infinite once all paths have stopped.
    """
    for index, goal in enumerate(readouts):
        while begin < goal:
            if cancel.is_set():
                raise Cancelled
            end = goal
            most = longest(begin)
            if most < math.inf:
                end = min(_end_of_leg(job, begin, most), goal)
            if end == goal:
                yield Leg(begin, end, index)
            else:
                yield Leg(begin, end, None)
            begin = end


def _end_of_leg(job: Job, begin: int, most: float) -> int:
    """At the end of a round, if `most` steps reach one."""
    if job.must_stop:
        most = min(most, max(begin, job.length, ROUND))
    if job.program.clocks:
        most = min(most, max(_CLOCK_VALUES / len(job.program.clocks), ROUND))
    end = begin + max(int(most), 1)
    end_of_round = end // ROUND * ROUND
    if end_of_round > begin:
        return end_of_round
    return end

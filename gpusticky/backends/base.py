"""What every backend offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import Protocol

from gpusticky.backends.job import Batch, Job, Tally, Trace


class Unavailable(Exception):
    """A backend cannot run here. The message is one line: why, and what to install."""


class Stopped(Exception):
    """The work was called off part of the way through a batch."""


class Flag(Protocol):
    def is_set(self) -> bool: ...


class Sampler(ABC):
    """One worker: a CPU thread or a GPU. One that keeps state, as a GPU does, serves one thread at a time."""

    backend: str
    label: str

    @abstractmethod
    def prepare(self, job: Job) -> None:
        """Compile what the job needs, so that no timing includes it."""

    @abstractmethod
    def batch_size(self, job: Job) -> int:
        """A power of two. It rests on the job alone, so a result repeats to the last bit."""

    @abstractmethod
    def tally(self, batch: Batch, stop: Flag) -> Tally:
        """The sums over a batch. Raises `Stopped` soon after `stop` is set."""

    @abstractmethod
    def trace(self, batch: Batch, into: Trace, stop: Flag) -> None:
        """Fill `into` with a batch's trajectories."""

    @abstractmethod
    def philox(self, counter: Sequence[int], key: Sequence[int]) -> list[int]:
        """One block of this backend's generator."""

    def stream(self, batches: Iterable[Batch], stop: Flag) -> Iterator[tuple[Batch, Tally]]:
        """Each batch with its sums, in order. A backend may take up a batch before it yields the last."""
        for batch in batches:
            yield batch, self.tally(batch, stop)


def power_of_two(wanted: float, least: int, most: int) -> int:
    return max(least, min(most, 1 << max(int(wanted), 1).bit_length() - 1))


def stretches(steps: int, longest: float, stop: Flag) -> Iterator[tuple[int, int]]:
    """The steps in runs [begin, end) that start on a Philox block, with a look at `stop` before each."""
    length = max(4, int(longest) // 4 * 4)
    for begin in range(0, steps, length):
        if stop.is_set():
            raise Stopped
        yield begin, min(begin + length, steps)


def split(job: Job, first: int, end: int, size: int) -> Iterator[Batch]:
    """The paths [first, end), cut at the multiples of `size`. A power of two also cuts at those of 2³²."""
    while first < end:
        cut = min(end, (first // size + 1) * size)
        yield Batch(job, first, cut - first)
        first = cut

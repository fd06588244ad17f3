"""Which paths of each job are done, and the queue that hands out the rest."""

from __future__ import annotations

import bisect
import itertools
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from gpusticky.backends.base import split
from gpusticky.backends.job import Batch, Job
from gpusticky.statistics.tally import Tally


class Span(NamedTuple):
    """The sums over the paths from `first` on."""

    first: int
    tally: Tally

    @property
    def end(self) -> int:
        return self.first + self.tally.paths


@dataclass(eq=False)
class Work:
    """The first `paths` paths of a job. `label` tells it from a study's other jobs with as many steps."""

    job: Job
    paths: int
    label: str = ""
    boundaries: Sequence[int] = ()  # no span crosses one, so the sums up to each can be had again
    spans: list[Span] = field(default_factory=list)  # in order; neighbours are merged, so they stay few

    @property
    def tally(self) -> Tally:
        """Of the question's own outcomes."""
        return self.job.answers(self.whole_tally)

    def diagnostic(self, name: str) -> Tally | None:
        return self.job.diagnostic(self.whole_tally, name)

    @property
    def path_steps(self) -> int:
        return self.job.path_steps(self.whole_tally)

    @property
    def whole_tally(self) -> Tally:
        return sum((span.tally for span in self.spans if span.end <= self.paths), Tally())

    @property
    def missing(self) -> int:
        return sum(end - first for first, end in self.gaps())

    def gaps(self) -> Iterator[tuple[int, int]]:
        starts = [0, *(span.end for span in self.spans)]
        ends = [*(min(span.first, self.paths) for span in self.spans), self.paths]
        for first, end in zip(starts, ends, strict=True):
            if first < end:
                within = self.boundaries[
                    bisect.bisect_right(self.boundaries, first) : bisect.bisect_left(self.boundaries, end)
                ]
                yield from itertools.pairwise([first, *within, end])

    def lacks(self, span: Span) -> bool:
        return all(other.end <= span.first or span.end <= other.first for other in self.spans)

    def add(self, span: Span) -> None:
        if not self.lacks(span):
            raise AssertionError(f"Paths {span.first} to {span.end - 1} would be counted twice.")
        at = bisect.bisect(self.spans, span.first, key=lambda other: other.first)
        self.spans.insert(at, span)
        for i in (at, at - 1):
            touches = 0 <= i < len(self.spans) - 1 and self.spans[i].end == self.spans[i + 1].first
            if touches and self.spans[i].end not in self.boundaries:
                self.spans[i : i + 2] = [Span(self.spans[i].first, self.spans[i].tally + self.spans[i + 1].tally)]


def path_steps_left(works: Iterable[Work]) -> int:
    return sum(work.missing * work.job.length for work in works)


class Queue:
    """Hands out batches so that all jobs advance together, and a partial result has every level."""

    def __init__(self, works: Sequence[Work]) -> None:
        self._lock = threading.Lock()
        self._works = {work.job: work for work in works}
        self._gaps = {work: deque(work.gaps()) for work in works}

    def __bool__(self) -> bool:
        return any(self._gaps.values())

    def take(self, size: Callable[[Job], int]) -> Batch | None:
        with self._lock:
            waiting = [work for work, gaps in self._gaps.items() if gaps]
            if not waiting:
                return None
            work = min(waiting, key=lambda work: self._gaps[work][0][0] / work.paths)
            first, end = self._gaps[work][0]
            batch = next(split(work.job, first, end, size(work.job)))
            if first + batch.size < end:
                self._gaps[work][0] = first + batch.size, end
            else:
                self._gaps[work].popleft()
            return batch

    def give_back(self, batch: Batch) -> None:
        with self._lock:
            self._gaps[self._works[batch.job]].appendleft((batch.first, batch.first + batch.size))

    def finish(self, batch: Batch, tally: Tally) -> None:
        self._works[batch.job].add(Span(batch.first, tally))


def size_label(job: Job) -> str:
    """Where paths run until they stop, the number of steps does not tell one step size from another."""
    if job.model.process.is_endless:
        return f" h={job.h:.12g}"
    return ""

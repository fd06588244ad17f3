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
    def key(self) -> tuple[str, int]:
        """What a record knows it by."""
        return self.label, self.job.steps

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
        """The ranges of paths that are not yet done, each as its first and its end. None crosses a boundary."""
        first = 0
        for span in self.spans:
            yield from self._cut_at_boundaries(first, min(span.first, self.paths))
            first = span.end
        yield from self._cut_at_boundaries(first, self.paths)

    def _cut_at_boundaries(self, first: int, end: int) -> Iterator[tuple[int, int]]:
        if first >= end:
            return
        low = bisect.bisect_right(self.boundaries, first)
        high = bisect.bisect_left(self.boundaries, end)
        yield from itertools.pairwise([first, *self.boundaries[low:high], end])

    def lacks(self, span: Span) -> bool:
        return all(other.end <= span.first or span.end <= other.first for other in self.spans)

    def add(self, span: Span) -> None:
        if not self.lacks(span):
            raise AssertionError(f"Paths {span.first} to {span.end - 1} would be counted twice.")
        index = bisect.bisect(self.spans, span.first, key=lambda other: other.first)
        self.spans.insert(index, span)
        self._merge_with_next(index)
        self._merge_with_next(index - 1)

    def _merge_with_next(self, index: int) -> None:
        if not 0 <= index < len(self.spans) - 1:
            return
        span = self.spans[index]
        following = self.spans[index + 1]
        if span.end == following.first and span.end not in self.boundaries:
            self.spans[index : index + 2] = [Span(span.first, span.tally + following.tally)]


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
            work = min(waiting, key=self._share_handed_out)
            gaps = self._gaps[work]
            first, end = gaps[0]
            batch = next(split(work.job, first, end, size(work.job)))
            if first + batch.size < end:
                gaps[0] = (first + batch.size, end)
            else:
                gaps.popleft()
            return batch

    def _share_handed_out(self, work: Work) -> float:
        next_path, _ = self._gaps[work][0]
        return next_path / work.paths

    def give_back(self, batch: Batch) -> None:
        with self._lock:
            work = self._works[batch.job]
            self._gaps[work].appendleft((batch.first, batch.first + batch.size))

    def finish(self, batch: Batch, tally: Tally) -> None:
        self._works[batch.job].add(Span(batch.first, tally))


def size_label(job: Job) -> str:
    """Where paths run until they stop, the number of steps does not tell one step size from another."""
    if job.model.process.is_endless:
        return f" h={job.h:.12g}"
    return ""

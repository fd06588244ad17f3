"""Finding the path and the step behind a sum that is not finite, and saying what went wrong there."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from gpusticky.backends.job import Batch, Job
from gpusticky.backends.philox import first_rows, step_words
from gpusticky.errors import StepFault
from gpusticky.expressions.numbers import round_up
from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import TIME, Node, state, word
from gpusticky.model.process import Component
from gpusticky.model.steps import MAX_STEPS, size_of

Walk = Callable[[Batch, Array | None, int, int], Array]
_SHOWN = 6  # components in a message
_SEARCHED = 2**20  # paths at once


def explain(batch: Batch, walk: Walk) -> StepFault:
    job = batch.job
    for first in range(batch.first, batch.first + batch.size, _SEARCHED):
        part = Batch(job, first, min(_SEARCHED, batch.first + batch.size - first))
        for index in np.flatnonzero(~np.isfinite(walk(part, None, 0, job.stops[-1])).all(axis=0))[:1]:
            return _explain_path(Batch(job, first + int(index), 1), walk)
    return StepFault(
        f"At h = {job.size}, the value of a path between {batch.first} and {batch.first + batch.size - 1} blew up: "
        "its state is finite, but the expression asked of it, or that one's square, is not. Keep it finite with "
        "max(), min() or where(), or keep paths away with a wall."
    )


def _explain_path(path: Batch, walk: Walk) -> StepFault:
    job = path.job
    program = path.job.program
    good = 0
    bad = job.stops[-1]
    rows = first_rows(path, job.precision)
    while bad - good > 1:
        middle = (good + bad) // 2
        after = walk(path, rows, good, middle)
        if np.isfinite(after).all():
            good = middle
            bad = bad
            rows = after
        else:
            good = good
            bad = middle
            rows = rows

    values = {state(index): row for index, row in enumerate(rows)}
    values |= {word(index): v for index, v in enumerate(next(step_words(path, good, bad)))}
    values |= program.clocks.leaves_at(good, bad)
    for check in program.checks:
        if check.holds.at(values, job.precision).all():
            continue
        if check.strain:
            strain = float(np.nan_to_num(check.strain.at(values)[0]))
        else:
            strain = 0.0
        place = _place(path, check.component, values)
        if check.strain:
            advice = "Try --h {}."
        else:
            advice = "Mend the expression or, if a step overshot to there, try --h {}."
        advice = f"{advice} {check.advice}".strip()
        return _fault(job, f"{place}: for {check.component.name}, {check.fault}.", advice, max(2 * strain, 4))

    broken = int(np.argmin(np.isfinite(walk(path, rows, good, bad))))
    component = program.components[broken if broken < len(program.components) else 0]
    if broken < len(program.components):
        subject = component.name
    else:
        subject = "a sum along it, or a condition on the step,"
    advice = "Try --h {}, --precision float64, or a wall; or keep the expressions finite there."
    if job.model.scalar and job.model.scalar.path_range.is_wild:
        advice = "The process stays finite; it is the scheme that cannot cope. Add a far wall, or try --h {}."
    return _fault(job, f"{_place(path, component, values)}: it blew up, and {subject} is not finite.", advice, 4)


def _place(path: Batch, culprit: Component, values: Mapping[Node, Array]) -> str:
    read = {leaf for tree in culprit.coefficients for leaf in tree.leaves}
    components = sorted(path.job.program.components, key=lambda each: (each is not culprit, each.x not in read))
    shown = [f"{each.name} = {each.place_of(float(values[each.x][0])):.6g}" for each in components[:_SHOWN]]
    return f"path {path.first} failed at t = {values[TIME][0]:.6g}, with {', '.join(shown)}"


def _fault(job: Job, what: str, advice: str, factor: float) -> StepFault:
    # A multiple of the present count still fits every time that this one does.
    steps = min(job.steps * round_up(min(factor, 1e4)), MAX_STEPS)
    fault = StepFault(f"At h = {job.size}, {what} {advice.format(size_of(steps, job.model.time))}")
    fault.steps = steps
    return fault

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
from gpusticky.schemes.base import Check

# Takes a batch's rows, or None for its start, from one step to a later one.
Walk = Callable[[Batch, Array | None, int, int], Array]

_SHOWN = 6  # components in a message
_SEARCHED = 2**20  # paths at once

# By what factor the advised step is shorter than the one that failed.
_LEAST_FACTOR = 4
_LARGEST_FACTOR = 1e4
_STRAIN_MARGIN = 2  # over what this one failure asks for, since another path may ask for more


def explain(batch: Batch, walk: Walk) -> StepFault:
    job = batch.job
    end = batch.first + batch.size
    for first in range(batch.first, end, _SEARCHED):
        part = Batch(job, first, min(_SEARCHED, end - first))
        last_rows = walk(part, None, 0, job.readouts[-1])
        failed = np.flatnonzero(~np.isfinite(last_rows).all(axis=0))
        if failed.size:
            path = Batch(job, first + int(failed[0]), 1)
            return explain_steps(path, walk, first_rows(path, job.precision), range(job.readouts[-1]), {})
    return StepFault(
        f"At h = {job.size}, the value of a path between {batch.first} and {end - 1} blew up: "
        "its state is finite, but the expression asked of it, or that one's square, is not. Keep it finite with "
        "max(), min() or where(), or keep paths away with a wall."
    )


def explain_steps(
    path: Batch, walk: Walk, rows: Array, steps: range, params: Mapping[Node, float | Array]
) -> StepFault:
    """For one path whose `rows` are finite before these steps, and not after them. `params` are its own."""
    job = path.job
    step, rows = _last_finite_state(path, walk, rows, steps)
    values = _leaves_of_step(path, step, rows)
    values |= {leaf: np.asarray(value) for leaf, value in params.items()}
    for check in job.program.checks:
        if not check.holds.at(values, job.precision).all():
            return _failed_check(path, check, values)
    return _blow_up(path, walk(path, rows, step, step + 1), values)


def _last_finite_state(path: Batch, walk: Walk, rows: Array, steps: range) -> tuple[int, Array]:
    """The number of steps after which a path is last finite, by bisection, and its rows then."""
    good = steps.start
    bad = steps.stop
    while bad - good > 1:
        middle = (good + bad) // 2
        after = walk(path, rows, good, middle)
        if np.isfinite(after[: path.job.program.state_rows]).all():
            good = middle
            rows = after
        else:
            bad = middle
    return good, rows


def _leaves_of_step(path: Batch, step: int, rows: Array) -> dict[Node, Array]:
    """All that one step reads: the state, its random words, and the time."""
    values = {state(index): row for index, row in enumerate(rows)}
    words = next(step_words(path, step, step + 1))
    for index, drawn in enumerate(words):
        values[word(index)] = drawn
    values |= path.job.program.clocks.leaves_at(step, step + 1)
    return values


def _failed_check(path: Batch, check: Check, values: Mapping[Node, Array]) -> StepFault:
    if check.strain:
        strain = float(np.nan_to_num(check.strain.at(values)[0]))
        factor = max(_STRAIN_MARGIN * strain, _LEAST_FACTOR)
        advice = "Try --h {}."
    else:
        factor = _LEAST_FACTOR
        advice = "Mend the expression or, if a step overshot to there, try --h {}."
    what = f"{_place(path, check.component, values)}: for {check.component.name}, {check.fault}."
    return _fault(path.job, what, f"{advice} {check.advice}".strip(), factor)


def _blow_up(path: Batch, rows_after: Array, values: Mapping[Node, Array]) -> StepFault:
    """For a step that passed every check, and still left a row that is not finite."""
    job = path.job
    components = job.program.components
    broken_row = int(np.argmin(np.isfinite(rows_after)))
    if broken_row < len(components):
        culprit = components[broken_row]
        subject = culprit.name
    else:
        culprit = components[0]
        subject = "a sum along it, or a condition on the step,"

    if job.model.scalar and job.model.scalar.path_range.is_wild:
        advice = "The process stays finite; it is the scheme that cannot cope. Add a far wall, or try --h {}."
    else:
        advice = "Try --h {}, --precision float64, or a wall; or keep the expressions finite there."
    what = f"{_place(path, culprit, values)}: it blew up, and {subject} is not finite."
    return _fault(job, what, advice, _LEAST_FACTOR)


def _place(path: Batch, culprit: Component, values: Mapping[Node, Array]) -> str:
    """The path, the time and the state. The culprit comes first, and then the components that it reads."""

    def rank(component: Component) -> int:
        if component is culprit:
            return 0
        if any(component.x in tree.leaves for tree in culprit.coefficients):
            return 1
        return 2

    shown = []
    for component in sorted(path.job.program.components, key=rank)[:_SHOWN]:
        place = component.place_of(float(values[component.x][0]))
        if component.measured.params:
            place = float(component.measured.at(values)[0])
        shown.append(f"{component.name} = {place:.6g}")
    return f"path {path.first} failed at t = {values[TIME][0]:.6g}, with {', '.join(shown)}"


def _fault(job: Job, what: str, advice: str, factor: float) -> StepFault:
    """`advice` has a {} for a step size that is about `factor` times shorter."""
    # A multiple of the present count still fits every time that this one does.
    multiple = round_up(min(factor, _LARGEST_FACTOR))
    steps = min(job.steps * multiple, MAX_STEPS)
    fault = StepFault(f"At h = {job.size}, {what} {advice.format(size_of(steps, job.model.time))}")
    fault.steps = steps
    return fault

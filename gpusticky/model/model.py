"""A problem as the numerical code sees it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache

from gpusticky.model.dynamics import Dynamics
from gpusticky.model.line import Line, analyse
from gpusticky.model.process import Process, Question
from gpusticky.model.term import Term


@dataclass(frozen=True)
class Model:
    process: Process
    question: Question
    line: Line | None = field(default=None, compare=False)  # only one component, with noise, has it

    @property
    def time(self) -> float:
        return self.process.time


def make_model(process: Process, question: Question, labels: Sequence[str]) -> Model:
    """`labels` are what a message calls the first component's drift and σ, and then each of the question's trees."""
    if len(process.components) > 1 or not process.components[0].is_noisy:
        return Model(process, question)
    return Model(process, question, _line(process, question, tuple(labels)))


@lru_cache(maxsize=32)
def _line(process: Process, question: Question, labels: tuple[str, ...]) -> Line:
    (component,) = process.components
    *observables, running, discount = (Term.split(tree, component.span) for tree in question.trees)
    return analyse(Dynamics(component, process.time, tuple(observables), running, discount), labels)

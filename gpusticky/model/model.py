"""A problem as the numerical code sees it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

from gpusticky.expressions.lookup import Lookup
from gpusticky.expressions.tree import ONE, TIME, ZERO, Node, apply, walk
from gpusticky.model.process import Component, Process, Question
from gpusticky.model.scalar.checks import ScalarModel, analyse
from gpusticky.model.scalar.dynamics import Dynamics
from gpusticky.model.scalar.term import Term
from gpusticky.model.walls import End, Kind


@dataclass(frozen=True)
class Model:
    process: Process
    question: Question
    scalar: ScalarModel | None = field(default=None, compare=False)  # for one noisy component between fixed ends

    @property
    def time(self) -> float:
        return self.process.time

    @property
    def extremes(self) -> tuple[Node, ...]:
        """Each `highest` and `lowest` that the question asks for."""
        found = {leaf for tree in self.question.trees for leaf in tree.leaves if leaf.op == "extreme"}
        return tuple(sorted(found, key=lambda leaf: leaf.index))

    @property
    def needs_exact_contacts(self) -> bool:
        """Whether a step must know if a wall or a level was met on the way."""
        return bool(self.process.named_walls or self.process.stop or self.extremes)

    @property
    def tables(self) -> list[Node]:
        """Each use of a table."""
        trees = [*self.process.coefficients, *self.question.trees, self.process.stop or ZERO]
        return [node for node in walk(trees) if isinstance(node.routine, Lookup)]


def make_model(process: Process, question: Question, labels: Sequence[str]) -> Model:
    """`labels` are what a message calls the first component's drift and σ, and then each of the question's trees."""
    model = Model(process, question)
    is_plain = not (model.needs_exact_contacts or process.has_random_start or process.has_singular_start)
    if len(process.components) > 1 or not (is_plain and process.components[0].is_noisy):
        return model
    return Model(process, question, _scalar(process, as_running_term(question, process.time), tuple(labels)))


def as_running_term(question: Question, time: float) -> Question:
    """The same question, with a mean over time written as a running term."""
    if question.average_from is None:
        return question
    (observable,) = question.observables
    weight = apply(">", TIME, question.average_from) * (1 / (time - question.average_from))
    return Question((ZERO,), question.running + weight * observable, question.discount)


def _scalar(process: Process, question: Question, labels: tuple[str, ...]) -> ScalarModel:
    """No check rests on the size of a constant κ, so one analysis serves them all."""
    (component,) = process.components
    lower, upper = map(_with_unit_kappa, component.walls)
    analysed = _analysed(replace(component, walls=(lower, upper)), process.time, question, labels)
    return replace(analysed, component=component)


def _with_unit_kappa(wall: End) -> End:
    if wall.kind is Kind.STICKY and wall.kappa.is_constant:
        return replace(wall, kappa=ONE)
    return wall


@lru_cache(maxsize=32)
def _analysed(component: Component, time: float, question: Question, labels: tuple[str, ...]) -> ScalarModel:
    observables = tuple(Term.split(tree, component.span) for tree in question.observables)
    running = Term.split(question.running, component.span)
    discount = Term.split(question.discount, component.span)
    return analyse(Dynamics(component, time, observables, running, discount), labels)

"""What a run of `density` counts: its one or two expressions, and the mass on each wall."""

from __future__ import annotations

from dataclasses import replace

from gpusticky.backends.binning import walled
from gpusticky.errors import quoted
from gpusticky.expressions.tree import ZERO, Node
from gpusticky.model.model import Model
from gpusticky.model.problem import Problem, insides, model_of
from gpusticky.model.process import Process, Question
from gpusticky.model.walls import End, Wall


def expression_texts(problem: Problem, of: list[str] | None) -> list[str]:
    """Those of `--of`, or else the default for this kind of problem."""
    if of:
        return of
    if problem.particles:
        return ["gyration"]
    names = list(problem.state or ())
    if problem.wall and len(names) == 2:
        return names
    return [model_of(problem).process.components[0].name]


def expression_trees(problem: Problem, of: list[str] | None) -> list[Node]:
    builder = insides(problem).builder
    return [builder.tree(text, f"--of {quoted(text)}", of_path=True) for text in expression_texts(problem, of)]


def _can_end_on(process: Process, wall: Wall) -> bool:
    is_in_the_stop = process.stop is not None and wall.flag in process.stop.leaves
    return wall.holds_paths or is_in_the_stop


def weighed_walls(process: Process) -> list[Wall]:
    """The walls that a path can end on. The result gives the mass on each."""
    return [wall for wall in process.walls if not wall.is_between_particles and _can_end_on(process, wall)]


def ends_with_atoms(process: Process, tree: Node) -> list[End]:
    """For a lone component: those of the weighed walls whose mass is an atom of `tree`."""
    return [end for end in process.ends if _can_end_on(process, end) and walled(process, tree, end.side)]


def _extremes_in(trees: list[Node]) -> list[Node]:
    extremes: set[Node] = set()
    for tree in trees:
        extremes.update(leaf for leaf in tree.leaves if leaf.op == "extreme")
    return sorted(extremes, key=lambda leaf: leaf.index)


def counted_model(problem: Problem, of: list[str] | None) -> Model:
    """The model to sample. Its outcomes are the masses on the walls, and then any extremes that `of` reads.

    A lone component needs no outcomes of its own if the histogram's atoms give those masses.
    """
    model = model_of(problem)
    trees = expression_trees(problem, of)
    flags = tuple(wall.flag for wall in weighed_walls(model.process))

    extremes = _extremes_in(trees)
    if extremes:
        return replace(model, question=Question((*flags, *extremes)), scalar=None)
    if problem.state or model.process.named_walls:
        return replace(model, question=Question(flags or (ZERO,)))
    if len(ends_with_atoms(model.process, trees[0])) == len(flags):
        return model

    # The problem's own observable stays, so that a record with these masses can be told from one without.
    question = replace(model.question, observables=flags + model.question.observables)
    return replace(model, question=question)

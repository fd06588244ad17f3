"""The law of the start, as points with weights."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from gpusticky.expressions.lookup import Lookup
from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import Node, walk, word
from gpusticky.model.process import Component
from gpusticky.model.starts import quasi_random_words

_POINTS = 2**18  # their error is measured, by thinning them
_DEVIATIONS = 7.0  # of a normal law: it has 1e-12 of its mass beyond them
_LEAST_WORD = 2.0**-32  # a random word lies between 0 and 2, and has 32 bits


class Sample(NamedTuple):
    x: Array
    weights: Array


def start_sample(component: Component, thinning: int = 1) -> Sample:
    """`thinning` divides the number of points of a continuous law, and cuts its tails sooner."""
    law = component.start_law
    if law is None:
        return Sample(np.array([component.span.x0]), np.ones(1))
    size = _POINTS // thinning
    if len(law.leaves) > 1:
        draws = max(leaf.index for leaf in law.leaves) + 1
        return Sample(law.at(quasi_random_words(draws, size)), np.full(size, 1 / size))
    (draw,) = law.leaves or {word(0)}
    entries = _entries(law)
    if entries:
        middles = (2 * np.arange(entries) + 1) / entries
        return Sample(law.at({draw: middles}), np.full(entries, 1 / entries))
    # The trapezoid rule in a normal variable, which reaches far into both tails.
    z = np.linspace(-_DEVIATIONS, _DEVIATIONS, size)
    weights = np.exp(-z * z / 2)
    least = _LEAST_WORD * thinning**2
    words = np.clip(2 * ndtr(z), least, 2 - least)
    return Sample(law.at({draw: words}), weights / weights.sum())


def has_sampling_error(component: Component) -> bool:
    return component.start_law is not None and not _entries(component.start_law)


def _entries(law: Node) -> int:
    """How many values a start that is an array has. It is 0 for any other start."""
    for node in walk([law]):
        if not isinstance(node.routine, Lookup) or node.routine.points.is_linear:
            continue
        # Such a start is a table of steps at 0, 1, 2, …, read at a uniform place.
        places = node.routine.points.x
        count = places.size - 1
        if node.args[0] is word(0) * (count / 2) and np.array_equal(places, np.arange(count + 1)):
            return count
    return 0

"""A random start, as a tree in random words. A word is v = 2u, with u uniform between 0 and 1."""

from __future__ import annotations

from collections.abc import Sequence
from operator import attrgetter
from typing import Any

import numpy as np

from gpusticky.errors import InputError
from gpusticky.expressions.lookup import Lookup, Points
from gpusticky.expressions.operations import Array
from gpusticky.expressions.parser import Call, Calls, Names, parse
from gpusticky.expressions.tree import Node, Routine, apply, word
from gpusticky.model.starts import quasi_random_words

MAX_DRAWS = 256
_LEAST_TAIL = 2.0**-33  # no word gives a u closer to 0 or 1
_LEAST_TAIL_FLOAT32 = 2.0**-25  # half the spacing of float32 below 1
_SAMPLE = 2**10  # for a median and a spread
_TRIES = 2**17  # for the chance of a rare event
_NORMAL_COST = 28  # instructions


def normal_quantile(v: Array) -> Array:
    """The normal number that has the chance v/2 of not being passed. float32 rounds the largest words to v = 2."""
    from scipy.special import ndtri

    if v.dtype == np.float32:
        largest = 2 - _LEAST_TAIL_FLOAT32
    else:
        largest = 2 - _LEAST_TAIL
    chance = np.minimum(np.asarray(v, np.float64), largest) / 2
    return ndtri(chance).astype(v.dtype)


NORMAL = Routine(normal_quantile, (), _NORMAL_COST)


class Draws:
    """Gives each draw of a problem a word of its own."""

    def __init__(self) -> None:
        self.count = 0

    def _word(self) -> Node:
        self.count += 1
        if self.count > MAX_DRAWS:
            raise ValueError(f"a problem may have {MAX_DRAWS} draws")
        return word(self.count - 1)

    def _normal(self, mean: Node, deviation: Node) -> Node:
        if deviation.is_constant and deviation.value < 0:
            raise ValueError("a standard deviation cannot be negative")
        return mean + deviation * NORMAL(self._word())

    def _uniform(self, low: Node, high: Node) -> Node:
        if low.is_constant and high.is_constant and low.value > high.value:
            raise ValueError("give the lower end first")
        return low + (high - low) * 0.5 * self._word()

    def _exponential(self, mean: Node) -> Node:
        if mean.is_constant and mean.value < 0:
            raise ValueError("the mean cannot be negative")
        return -mean * apply("log", 0.5 * self._word())

    def _one_of(self, sample: Sequence[float]) -> Node:
        values = np.append(sample, sample[-1])  # once more, for a word that rounds to 2
        table = Lookup.of(Points(np.arange(values.size), values, False))
        return table(self._word() * (len(sample) / 2))

    def law(self, given: str | Sequence[float], label: str, constants: Names, tables: Calls) -> Node:
        """From a formula such as "normal(0, 1)", or from a sample whose values are equally likely."""
        if not isinstance(given, str):
            return self._one_of(given)
        calls = {
            "normal": Call("mean, deviation", self._normal),
            "uniform": Call("low, high", self._uniform),
            "exponential": Call("mean", self._exponential),
        }
        try:
            return parse(given, label, constants, {**calls, **tables})
        except InputError as error:
            raise InputError(
                f"{error}\nA random start is made of normal(m, s), uniform(a, b) and exponential(m)."
            ) from None


def middle_and_spread(law: Node) -> tuple[float, float]:
    """The median and the standard deviation. The median is NaN if the law has no finite value."""
    values = law.at(quasi_random_words(_word_count(law), _SAMPLE))
    middle = np.nan
    if np.isfinite(values).any():
        middle = float(np.nanmedian(values))
    return middle, float(np.std(np.nan_to_num(values)))


def _word_count(tree: Node) -> int:
    return max((leaf.index + 1 for leaf in tree.leaves), default=0)


def chance_of(event: Node) -> float:
    """About the chance that a condition in a start's words holds, by importance sampling.

    A word's tail is the lesser of u and 1 − u. A share of the tries draws it evenly in its logarithm, so that the far
    tails are seen, and the rest draw it as a path does. A try's weight is the true density over that of this mixture.
    """
    generator = np.random.default_rng(0)
    depth = np.log(0.5 / _LEAST_TAIL)
    share = 1 / max(2, len(event.leaves))
    words: dict[Node, Any] = {}
    weights = np.ones(_TRIES)
    for leaf in sorted(event.leaves, key=attrgetter("index")):
        u = generator.random(_TRIES)
        is_deep = generator.random(_TRIES) < share
        is_lower = generator.random(_TRIES) < 0.5
        deep_tail = 0.5 * np.exp(-depth * u)
        plain_tail = np.maximum(0.5 * u, _LEAST_TAIL)
        tail = np.where(is_deep, deep_tail, plain_tail)
        weights /= 1 - share + share / (2 * depth * tail)
        words[leaf] = np.where(is_lower, 2 * tail, 2 - 2 * tail)
    holds = event.at(words) != 0
    return float(np.mean(weights * holds))

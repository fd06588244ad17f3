"""The integrals over time in a question: its discount, its running term, and its mean over a window."""

from __future__ import annotations

from typing import NamedTuple

from gpusticky.expressions.rewriting import replaced, substituted
from gpusticky.expressions.tree import ONE, TIME, ZERO, Node, apply, state, where, word
from gpusticky.model.process import Component
from gpusticky.schemes.base import Scheme
from gpusticky.stepping.layout import Rows


def closing_word(component: Component) -> Node:
    """With which a finished path draws this component's flags."""
    return word(component.span.index)


class Discounts(NamedTuple):
    """D = exp(−∫ r)."""

    before: Node  # at the start of a step
    after: Node  # at its end. Only the trapezoid rule needs it.
    final: Node  # for a finished path


class Integrals:
    """Each is a sum in `rows`. The paper's sums take a term at the start of each step, and the others at both ends."""

    def __init__(self, scheme: Scheme, rows: Rows, discount_rate: Node) -> None:
        self.scheme = scheme
        self.rows = rows
        self.is_trapezoid = scheme.has_exact_contacts or not scheme.has_equal_steps
        self._after_step = {state(index): update for index, update in enumerate(scheme.step.rows.updates)}
        self._after_step[TIME] = scheme.end_time
        if self.is_trapezoid:
            self.discounts = self._discounts_by_steps(discount_rate)
        else:
            self.discounts = self._discounts_by_points(discount_rate)

    def _before_step(self, tree: Node) -> Node:
        return self.scheme.value(tree, self.scheme.sticking_word)

    def _at_both_ends(self, tree: Node) -> tuple[Node, Node]:
        """One of the model's expressions at the start of a step, and at its end."""
        before = self._before_step(tree)
        (after,) = replaced([before], self._after_step)
        return before, after

    def _over_step(self, mean: Node) -> Node:
        """The integral over as much of the step as the path lives."""
        share = self.scheme.step.share
        whole = self.scheme.times_step(mean)
        if share is ONE or whole is ZERO:
            return whole
        return where(apply(">", share, 0), share * whole, 0.0)

    def _discounts_by_steps(self, rate: Node) -> Discounts:
        """Each step adds the mean of the rate at its two ends."""
        before, after = self._at_both_ends(rate)
        part = self._over_step(0.5 * (before + after))
        exponent = self.rows.sum("discount", part)
        discount = apply("exp", -exponent)
        return Discounts(discount, apply("exp", -(exponent + part)), final=discount)

    def _discounts_by_points(self, rate: Node) -> Discounts:
        """The same rule, with the rate worked out once a step: each point adds r h, but the first and the last half."""
        scheme = self.scheme
        half = scheme.times_step(self._before_step(rate), 0.5)
        at_start = {TIME: ZERO}
        for leaf in half.leaves:
            if leaf.op == "x":
                at_start[leaf] = self.rows.starts[leaf.index]
            elif leaf.op == "word":
                at_start[leaf] = ONE  # the middle of a word's range
        exponent = self.rows.sum("discount", half + half, start=-substituted(half, at_start))
        last_half = scheme.times_step(scheme.outcome(rate, closing_word), 0.5)
        return Discounts(apply("exp", -(exponent + half)), ZERO, final=apply("exp", -(exponent + last_half)))

    def _discounted_mean(self, tree: Node) -> Node:
        """Of D times `tree`, over one step."""
        if not self.is_trapezoid:
            return self.discounts.before * self._before_step(tree)
        before, after = self._at_both_ends(tree)
        return 0.5 * (self.discounts.before * before + self.discounts.after * after)

    def gains(self, running: Node) -> Node:
        """∫ D g, for the running term g."""
        mean = self._discounted_mean(running)
        if self.is_trapezoid:
            return self.rows.sum("running", self._over_step(mean))
        return self.rows.sum("running", mean) * self.scheme.h

    def mean_between(self, label: str, observable: Node, start: float, end: float) -> Node:
        """The mean of D φ over the times from `start` to `end`. `label` names its row."""
        overlap = apply("min", TIME + self.scheme.dt, end) - apply("max", TIME, start)
        weight = apply("max", overlap, 0) / (end - start)
        return self.rows.sum(label, weight * self._discounted_mean(observable))

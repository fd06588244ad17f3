"""Properties that hold for random input. `conftest.py` fixes the seed."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from gpusticky import InputError, Problem
from gpusticky.backends.cpu import CpuSampler
from gpusticky.backends.vectorised import NumpySampler
from gpusticky.expressions.functions import FUNCTIONS
from gpusticky.expressions.operations import COMPARISONS
from gpusticky.expressions.parser import parse
from gpusticky.expressions.tree import Node, walk
from gpusticky.model.problem import model_of
from gpusticky.model.walls import Kind
from gpusticky.schemes.validity import Scope, fault
from tests.compiled import compiled_values
from tests.support import OneStep, trace


def random_expression(generator, depth):
    if not depth:
        return generator.choice(["x", "x", "2", "3", "0.5", f"{generator.uniform(0.1, 3):.3f}"])
    op = generator.choice([*FUNCTIONS, *COMPARISONS, *"+-*/^" * 4, "neg"])
    parts = [random_expression(generator, generator.integers(depth)) for _ in range(3)]
    if op in FUNCTIONS:
        return f"{op}({', '.join(parts[: len(FUNCTIONS[op].parameters.replace(',', ' ').split())])})"
    return f"(-{parts[0]})" if op == "neg" else f"({parts[0]} {op} {parts[1]})"


@pytest.mark.extended
@pytest.mark.parametrize("backend", ["cpu", "cuda"], indirect=True)
def test_a_random_expression_has_numpys_value_when_compiled(backend, precision):
    """They are drawn all at once, to share one build. Points where rounding is amplified are passed over."""
    generator, trees = np.random.default_rng(0), []
    while len(trees) < 300:
        try:
            tree = parse(random_expression(generator, 4))
        except InputError:
            continue
        trees += [tree] * (not tree.is_constant)
    x = generator.uniform(0, 4, (len(trees), 256)).astype(precision)
    eps, compared = float(np.finfo(precision).eps), 0
    for tree, points, got in zip(trees, x, compiled_values(backend, trees, x), strict=True):
        wide = points.astype(float)
        with np.errstate(all="ignore"):
            wanted, size = tree(wide), np.max([np.abs(node(wide)) for node in walk([tree])], axis=0)
            wobble = np.max([np.abs(tree(wide * (1 + sign * 100 * eps)) - wanted) for sign in (-1, 1)], axis=0)
            # Two sides that are equal on paper, as in 3 + x - 3 <= x, are told apart by rounding alone.
            ties = [np.abs(node.args[0](wide) - node.args[1](wide)) for node in walk([tree]) if node.op in COMPARISONS]
            is_tied = np.any([tie < 100 * eps * size for tie in ties], axis=0)
            tame = (size < 1e4) & (wobble < 1e4 * eps) & ~is_tied
            assert np.all((np.abs(got - wanted) <= 100 * eps * size + wobble)[tame]), tree
        compared += tame.sum()
    assert compared > 0.8 * x.size


PIECES = [*FUNCTIONS, *COMPARISONS, *"x()+-*/^,.e_ 0129π−²", "**", "1e999", "pi", "np.", "L"]


@settings(max_examples=400)
@given(st.text(max_size=30) | st.lists(st.sampled_from(PIECES), max_size=12).map("".join))
def test_random_text_gives_a_tree_or_a_clean_error(text):
    try:
        assert isinstance(parse(text, "--drift"), Node)
    except InputError as error:
        assert str(error).startswith("--drift") and str(error).replace("\n", "").isprintable()


KAPPAS = st.sampled_from([0, "inf"]) | st.floats(-6, 6).map(lambda power: 10**power)


@pytest.mark.extended
@settings(max_examples=60)
@given(
    numbers=st.tuples(st.floats(-30, 30), st.floats(-5, 5), st.floats(0.05, 3), st.floats(0, 1)),
    kappas=st.tuples(KAPPAS, KAPPAS),
    upper=st.none() | st.floats(0.3, 6),
    share=st.floats(0, 1),
    steps=st.integers(1, 150),
    precision=st.sampled_from(["float32", "float64"]),
)
def test_a_valid_problem_keeps_its_states_in_the_domain_and_lambda_a_probability(
    numbers, kappas, upper, share, steps, precision
):
    options = {"drift": "a + b*sin(x)", "sigma": "c + d*x", "param": dict(zip("abcd", numbers, strict=True))}
    options |= {
        "kappa": kappas[0],
        "upper": upper,
        "upper_kappa": kappas[1] if upper else 0,
        "x0": share * (upper or 1),
        "time": 0.2,
    }
    assume(not fault(model_of(Problem(**options)), "uniform", steps, Scope.EVERYWHERE))
    scheme = OneStep(steps, **options)
    for sampler in (NumpySampler(), CpuSampler()):
        x = trace(sampler, options, steps, precision).x
        assert x.min() >= 0 and x.max() <= np.dtype(precision).type(upper or np.inf)
    x = np.minimum(np.append(x, np.linspace(0, upper or x.max(), 3000)), upper or np.inf)
    for wall in scheme.site.component.walls_of(Kind.STICKY):
        chance = scheme.chance(x, wall.side)
        assert chance.min() >= 0 and chance.max() <= 1

"""Our error beside that of plain Euler, which tests or clamps at each step, at the same h."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

import gpusticky
from bench.size import Size
from gpusticky.expressions.operations import Array
from gpusticky.output.layout import Table
from tests.known import WIDER

STEPS = 64
Noise = Iterator[Array]  # standard normal numbers for each step


def _barrier(noise: Noise) -> Array:
    x, alive = np.array(100.0), np.array(True)
    for xi in noise:
        x = x + 0.3 * x * xi / math.sqrt(STEPS)
        alive = alive & (x > 80)
    return alive * np.maximum(x - 100, 0)


def _bond(noise: Noise) -> Array:
    h, x, area = 5 / STEPS, np.array(0.02), np.array(0.0)
    for xi in noise:
        after = np.maximum(x + 0.1 * (0.042 - x) * h + 0.3 * np.sqrt(x * h) * xi, 0)
        x, area = after, area + (x + after) * h / 2
    return np.exp(-area)


def _fixation(noise: Noise) -> Array:
    x = np.array(0.3)
    for xi in noise:
        x = np.clip(x + np.sqrt(x * (1 - x) / STEPS) * xi, 0, 1)
    return 1.0 * (x == 1)


def measure(size: Size) -> Iterator[Table]:
    barrier = {"lower": 80, "kappa": "inf", "sigma": "0.3*x", "x0": 100}
    cases: dict[str, tuple[gpusticky.Problem, Callable[[Noise], Array]]] = {
        "barrier option": (gpusticky.Problem(**barrier, observable="max(x - 100, 0)"), _barrier),
        "CIR bond": (gpusticky.Problem(**WIDER["cir-bond"].options, observable=1), _bond),
        "fixation": (gpusticky.Problem(**WIDER["fixation"].options, observable="x == 1"), _fixation),
    }
    chunk_count = size.pick(tiny=1, quick=4, full=128)
    generator, rows = np.random.default_rng(0), []
    for name, (problem, euler) in cases.items():
        (study,) = gpusticky.sweep(problem, h=problem.time / STEPS, exact=True).studies
        assert study.reference is not None
        chunks = [euler(generator.standard_normal(2**16) for _ in range(STEPS)) for _ in range(chunk_count)]
        errors = np.concatenate(chunks) - study.reference.value
        theirs = f"{errors.mean():+.2g} ± {errors.std() / math.sqrt(errors.size):.1g}"
        rows.append([name, f"{study.reference.value:.6f}", f"{study.error[0]:+.2g}", theirs])
    yield Table([f"{STEPS} steps", "true value", "our error, noise-free", "plain Euler's"], rows)

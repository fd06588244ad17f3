"""What a user would write instead. Each returns the final states of `paths` paths from 0, with T = 1."""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np

os.environ.setdefault("JAX_PLATFORMS", "cpu")
os.environ.setdefault("XLA_FLAGS", "--xla_cpu_multi_thread_eigen=false")

import jax

Peer = Callable[[int], Any]


class Case(NamedTuple):
    general: bool  # b = 2 + sin x and σ = 1/2 + x, or else b = 0 and σ = 1
    kappa: float
    upper: float
    steps: int
    mean: float  # the scheme's own, at that many steps


CASES = {"sbm-1": Case(False, 1.0, 2.0, 1024, 0.312361112), "diffusion-a": Case(True, 4.0, 4.0, 1024, 0.423960378)}


def numba_loop(case: Case) -> Peer:
    """It works out λ, and draws a second number, only inside the layer."""
    general, kappa, upper, steps, _ = case
    h = 1 / steps
    root = math.sqrt(3 * h)

    @numba.njit(fastmath=True, error_model="numpy")
    def run(paths: int) -> Any:
        np.random.seed(paths)  # noqa: NPY002
        out = np.empty(paths)
        for i in range(paths):
            x = 0.0
            for _ in range(steps):
                b = 2 + math.sin(x) if general else 0.0
                sigma = 0.5 + x if general else 1.0
                w, s2 = sigma * root, sigma * sigma
                if x <= w:
                    a = s2 * (x * x + s2 * h) / kappa + 2 * x * (s2 - b * x)
                    if np.random.random() * (a + s2 * (w - x) ** 2 / w) > a:  # noqa: NPY002
                        x = 0.0
                        continue
                x = abs(x + w * (2 * np.random.random() - 1))  # noqa: NPY002
                x = min(x, 2 * upper - x)
                if general:
                    x = abs(x + b * h)
                    x = min(x, 2 * upper - x)
            out[i] = x
        return out

    return run


def _array_step(xp: Any, case: Case, x: Any, u: Any) -> Any:
    """One uniform serves the whole step, as in our kernels."""
    h = 1 / case.steps
    b, sigma = (2 + xp.sin(x), 0.5 + x) if case.general else (0.0, 1.0)
    w, s2 = sigma * math.sqrt(3 * h), sigma * sigma
    a = (x * x + s2 * h) * (s2 / case.kappa) + (2 * x * (s2 - b * x) if case.general else 2 * x)
    chance = xp.where(x < w, a / (a + (w - x) ** 2 * (s2 / w)), 1)
    y = xp.abs(x + w * (2 * u / chance - 1))
    y = xp.minimum(y, 2 * case.upper - y)
    if case.general:
        y = xp.abs(y + b * h)
        y = xp.minimum(y, 2 * case.upper - y)
    return xp.where(u <= chance, y, 0)


def array_loop(case: Case, xp: Any = np, chunk: int = 2**15) -> Peer:
    """In float32, on NumPy in chunks that stay in the cache, or on CuPy."""

    def run(paths: int) -> Any:
        generator, ends = xp.random.default_rng(paths), []
        for first in range(0, paths, chunk):
            x = xp.zeros(min(chunk, paths - first), xp.float32)
            for _ in range(case.steps):
                x = _array_step(xp, case, x, generator.random(x.size, dtype=xp.float32))
            ends.append(x if xp is np else x.get())
        return np.concatenate(ends)

    return run


def jax_scan(case: Case) -> Peer:
    def run(paths: int) -> Any:
        def step(x: Any, key: Any) -> tuple[Any, None]:
            return _array_step(jax.numpy, case, x, jax.random.uniform(key, x.shape)), None

        return jax.lax.scan(step, jax.numpy.zeros(paths), jax.random.split(jax.random.key(paths), case.steps))[0]

    compiled = jax.jit(run, static_argnums=0)
    return lambda paths: np.asarray(compiled(paths))

"""What a capable user would write for one component. Each gives the final states of paths from 0, with T = 1."""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np

from bench.timing import STEPS, Peer

os.environ.setdefault("JAX_PLATFORMS", "cpu")
os.environ.setdefault("XLA_FLAGS", "--xla_cpu_multi_thread_eigen=false")

import jax

H = 1 / STEPS
ROOT = math.sqrt(3 * H)
CHUNK = 4096  # paths that go together, and stay in the cache
fast = numba.njit(fastmath=True, error_model="numpy")
inlined = numba.njit(fastmath=True, error_model="numpy", inline="always")


class Case(NamedTuple):
    general: bool  # b = 2 + sin x and σ = 1/2 + x, or else b = 0 and σ = 1
    kappa: float
    upper: float
    mean: float  # the scheme's own


CASES = {"sbm-1": Case(False, 1.0, 2.0, 0.312361112), "diffusion-a": Case(True, 4.0, 4.0, 0.423960378)}


@inlined
def move_chance(x: float, b: float, sigma: float, kappa: float) -> float:
    w, s2 = sigma * ROOT, sigma * sigma
    if x >= w:
        return 1.0
    a = s2 * (x * x + s2 * H) / kappa + 2 * x * (s2 - b * x)
    return a * w / (a * w + s2 * (w - x) ** 2)


@inlined
def moved(x: float, u: float, b: float, sigma: float, kappa: float, upper: float) -> float:
    if x < sigma * ROOT:
        chance = move_chance(x, b, sigma, kappa)
        if u > chance:
            return 0.0
        u /= chance
    x = abs(x + sigma * ROOT * (2 * u - 1))
    x = min(x, 2 * upper - x)
    if b != 0:
        x = abs(x + b * H)
        x = min(x, 2 * upper - x)
    return x


def seeded(run: Callable[[int, np.random.Generator], Any]) -> Peer:
    return lambda paths: run(paths, np.random.Generator(np.random.SFC64(paths)))


def numba_loop(case: Case) -> Peer:
    """One path at a time, with a `Generator`. The case's numbers are compiled in, and λ is only for the layer."""
    general, kappa, upper, _ = case

    @fast
    def run(paths: int, generator: np.random.Generator) -> Any:
        out = np.empty(paths)
        for i in range(paths):
            x = 0.0
            for _ in range(STEPS):
                b, sigma = (2 + math.sin(x), 0.5 + x) if general else (0.0, 1.0)
                x = moved(x, generator.random(), b, sigma, kappa, upper)
            out[i] = x
        return out

    return seeded(run)


def in_chunks(step: Callable[[Any, Any], None], components: int, words: int, outcome: Callable[..., Any]) -> Peer:
    """`step` moves a chunk of float32 states in place, given an array of uniform numbers."""

    def run(paths: int) -> Any:
        bits, ends = np.random.SFC64(paths), []
        for _ in range(paths // CHUNK):
            x = np.zeros((components, CHUNK), np.float32)
            for _ in range(STEPS // 16):
                # Raw words, two to a draw, are the fastest that NumPy gives.
                step(x, bits.random_raw(8 * words * CHUNK).view(np.int32).reshape(16, words, CHUNK))
            ends.append(outcome(*x))
        return np.concatenate(ends)

    return run


f = np.float32


@inlined
def unit(word: int) -> Any:
    return f(word) * f(2.0**-32) + f(0.5)


@inlined
def lane_chance(x: Any, b: Any, sigma: Any, kappa: float) -> Any:
    w, s2 = sigma * f(ROOT), sigma * sigma
    a = w * (s2 * (x * x + s2 * f(H)) * f(1 / kappa) + f(2) * x * (s2 - b * x))
    return a / (a + s2 * (w - x) * (w - x)) if x < w else f(1)


@inlined
def lane_moved(x: Any, u: Any, b: Any, sigma: Any, kappa: float, upper: float, drifts: bool) -> Any:
    chance = lane_chance(x, b, sigma, kappa)
    y = abs(x + sigma * f(ROOT) * (f(2) * u / chance - f(1)))
    y = min(y, f(2 * upper) - y)
    if drifts:
        y = abs(y + b * f(H))
        y = min(y, f(2 * upper) - y)
    return y if u <= chance else f(0)


def numba_lanes(case: Case) -> Peer:
    """Paths in the inner loop, in float32 and with no branches, so that LLVM vectorises it. The sine is NumPy's."""
    general, kappa, upper, _ = case

    @fast
    def move(x: Any, words: Any, sines: Any) -> None:
        for i in range(CHUNK):
            b, sigma = (f(2) + sines[i], f(0.5) + x[i]) if general else (f(0), f(1))
            x[i] = lane_moved(x[i], unit(words[i]), b, sigma, kappa, upper, general)

    sines = np.zeros(CHUNK, np.float32)

    def step(state: Any, words: Any) -> None:
        x = state[0]
        for each in words[:, 0]:
            move(x, each, np.sin(x, out=sines) if general else sines)

    return in_chunks(step, 1, 1, lambda x: x)


def array_chance(xp: Any, x: Any, b: Any, sigma: Any, kappa: float) -> Any:
    w, s2 = sigma * ROOT, sigma * sigma
    a = (x * x + s2 * H) * (s2 / kappa) + 2 * x * (s2 if b is None else s2 - b * x)
    return xp.where(x < w, a / (a + (w - x) ** 2 * (s2 / w)), 1)


def array_moved(xp: Any, x: Any, u: Any, b: Any, sigma: Any, kappa: float, upper: float) -> Any:
    """b is None for no drift."""
    chance = array_chance(xp, x, b, sigma, kappa)
    y = xp.abs(x + sigma * ROOT * (2 * u / chance - 1))
    y = xp.minimum(y, 2 * upper - y)
    if b is not None:
        y = xp.abs(y + b * H)
        y = xp.minimum(y, 2 * upper - y)
    return xp.where(u <= chance, y, 0)


def _array_step(xp: Any, case: Case, x: Any, u: Any) -> Any:
    b, sigma = (2 + xp.sin(x), 0.5 + x) if case.general else (None, 1.0)
    return array_moved(xp, x, u, b, sigma, case.kappa, case.upper)


def array_loop(case: Case, xp: Any = np, chunk: int = 2**15) -> Peer:
    """In float32, on NumPy in chunks that stay in the cache, or on CuPy."""

    def run(paths: int) -> Any:
        generator, ends = xp.random.default_rng(paths), []
        for first in range(0, paths, chunk):
            x = xp.zeros(min(chunk, paths - first), xp.float32)
            for _ in range(STEPS):
                x = _array_step(xp, case, x, generator.random(x.size, dtype=xp.float32))
            ends.append(x if xp is np else x.get())
        return np.concatenate(ends)

    return run


def scanned(step: Callable[[Any, Any], Any], components: int, outcome: Callable[..., Any]) -> Peer:
    """A JAX scan in float32, a chunk at a time. `step` takes a tuple of states and a key."""

    @jax.jit
    def chunk(key: Any) -> Any:
        start = (jax.numpy.zeros(CHUNK),) * components
        return outcome(*jax.lax.scan(lambda x, own: (step(x, own), None), start, jax.random.split(key, STEPS))[0])

    return lambda paths: np.concatenate([chunk(key) for key in jax.random.split(jax.random.key(paths), paths // CHUNK)])


def jax_scan(case: Case) -> Peer:
    def step(state: Any, key: Any) -> Any:
        return (_array_step(jax.numpy, case, state[0], jax.random.uniform(key, (CHUNK,))),)

    return scanned(step, 1, lambda x: x)

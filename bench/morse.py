"""Brownian dynamics of a chain with a Morse well, vectorised over clusters in Numba. D, kT and the diameter are 1."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.optimize import brentq

from bench.peers import f, fast, inlined

RANGE, DEPTH = 60.0, 5.022
STIFFNESS = 2 * DEPTH * RANGE**2  # of the well at its bottom, and of a link
BONDED = 1 + 2.5 / RANGE  # a pair nearer than this counts as bonded
CLUSTERS = 256  # that go together, and stay in the cache


@inlined
def _exp(a: Any) -> Any:
    """For a from −16 to 2, with no call, so that LLVM vectorises it."""
    z = a * f(1 / 32)
    e = f(1) + z * (f(1) + z * (f(1 / 2) + z * (f(1 / 6) + z * f(1 / 24))))
    for _ in range(5):
        e *= e
    return e


def stepper(count: int) -> Any:
    """Takes a step for each block of words. Increments are uniform, as HOOMD-blue's are."""
    n = CLUSTERS

    @fast
    def add_pair(x: Any, moves: Any, a: int, b: int, is_link: bool, h: Any) -> None:
        xa, ya, za, xb, yb, zb = x[a], x[a + 1], x[a + 2], x[b], x[b + 1], x[b + 2]
        for i in range(n):
            dx, dy, dz = xa[i] - xb[i], ya[i] - yb[i], za[i] - zb[i]
            r = np.sqrt(dx * dx + dy * dy + dz * dz)
            e = _exp(max(f(RANGE) * (f(1) - r), f(-16)))
            push = h * (f(STIFFNESS) * (f(1) - r) if is_link else f(2 * DEPTH * RANGE) * e * (e - f(1))) / r
            moves[0, i], moves[1, i], moves[2, i] = push * dx, push * dy, push * dz

    @fast
    def advance(x: Any, words: Any, h: Any) -> None:
        total, moves = np.empty((3 * count, n), np.float32), np.empty((3, n), np.float32)
        root = np.sqrt(f(24) * h) * f(2.0**-16)
        for step in range(words.shape[0]):
            for row in range(3 * count):
                for i in range(n):
                    total[row, i] = root * (f(words[step, row, i]) + f(0.5))
            for a in range(count):
                for b in range(a + 1, count):
                    add_pair(x, moves, 3 * a, 3 * b, b == a + 1, h)
                    for axis in range(3):
                        first, second, move = total[3 * a + axis], total[3 * b + axis], moves[axis]
                        for i in range(n):
                            first[i] += move[i]
                        for i in range(n):
                            second[i] -= move[i]
            for row in range(3 * count):
                for i in range(n):
                    x[row, i] += total[row, i]

    def run(start: Any, h: float, steps: int, seed: int = 0) -> Any:
        """The positions after about so many steps, as clusters × particles × 3."""
        x, bits = np.repeat(np.asarray(start, f).reshape(-1, 1), n, axis=1), np.random.SFC64(seed)
        for _ in range(steps // 16):
            advance(x, bits.random_raw(12 * count * n).view(np.int16).reshape(16, 3 * count, n), f(h))
        return x.T.reshape(n, count, 3)

    return run


def log_kappa_bias(h: float) -> float:
    """How far Euler's steps move log κ of one pair. It comes from their stationary law on a grid, with no noise."""
    r = np.linspace(0.975, 1.2, 1500)
    e = np.exp(RANGE * (1 - r))
    centres = r + 2 * h * 2 * DEPTH * RANGE * e * (e - 1)
    kernel = sum(np.exp(-((to[None, :] - centres[:, None]) ** 2) / (8 * h)) for to in (r, 2 * r[-1] + r[1] - r[0] - r))
    system = (kernel / np.sum(kernel, axis=1, keepdims=True)).T - np.eye(r.size)
    system[0] = 1
    stepped, exact = np.linalg.solve(system, np.eye(r.size)[0]), np.exp(-DEPTH * e * (e - 2))
    first, second = (law[r < BONDED].sum() / law[r > 1.15].sum() for law in (stepped, exact))
    return math.log(first / second)


def longest_step(bias: float, variance: float) -> float:
    """The mean of `bonds` moves by its variance times the change in log κ. Stiffer clusters would need less."""
    return float(brentq(lambda h: variance * abs(log_kappa_bias(h)) - bias, 1e-7, 8e-6, rtol=0.01, xtol=1e-12))

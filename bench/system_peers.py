"""What a capable user would write for two systems, by the same schemes. Each gives x·y at T = 1, from the corner."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from bench.peers import (
    CHUNK,
    H,
    array_chance,
    array_moved,
    f,
    fast,
    in_chunks,
    inlined,
    jax,
    lane_chance,
    lane_moved,
    move_chance,
    moved,
    scanned,
    seeded,
    unit,
)
from bench.timing import STEPS

S = math.sqrt(H)
RHO, REST = 0.7, math.sqrt(1 - 0.7**2)
jnp = jax.numpy


@inlined
def _flag(x: float, u: float, b: float, sigma: float, kappa: float) -> float:
    if x * x >= 3 * H * sigma * sigma:
        return 0.0
    return 1.0 if u > 1 - (1 - move_chance(x, b, sigma, kappa)) * (1 + x * x / (sigma * sigma * H)) else 0.0


@fast
def _mutual_loop(paths: int, generator: np.random.Generator) -> Any:
    out = np.empty(paths)
    for i in range(paths):
        x = y = 0.0
        for _ in range(STEPS):
            u, v = generator.random(), generator.random()
            on_x, on_y = 1.0 if x == 0 else 0.0, 1.0 if y == 0 else 0.0
            on_x, on_y = _flag(x, u, -on_y, 1 - 0.5 * on_y, 1.0), _flag(y, v, on_x - 0.5, 0.7 + 0.6 * on_x, 0.5)
            x = moved(x, u, -on_y, 1 - 0.5 * on_y, 1.0, 3.0)
            y = moved(y, v, on_x - 0.5, 0.7 + 0.6 * on_x, 0.5, 3.0)
        out[i] = x * y
    return out


@inlined
def _lane_flag(x: Any, u: Any, b: Any, sigma: Any, kappa: float) -> Any:
    theta = (f(1) - lane_chance(x, b, sigma, kappa)) * (f(1) + x * x / (sigma * sigma * f(H)))
    return f(1) if u > f(1) - theta else f(0)


@fast
def _mutual_move(xs: Any, ys: Any, first: Any, second: Any) -> None:
    for i in range(CHUNK):
        x, y, u, v = xs[i], ys[i], unit(first[i]), unit(second[i])
        at_x, at_y = f(1) if x == 0 else f(0), f(1) if y == 0 else f(0)
        on_x = _lane_flag(x, u, -at_y, f(1) - f(0.5) * at_y, 1.0)
        on_y = _lane_flag(y, v, at_x - f(0.5), f(0.7) + f(0.6) * at_x, 0.5)
        xs[i] = lane_moved(x, u, -on_y, f(1) - f(0.5) * on_y, 1.0, 3.0, True)
        ys[i] = lane_moved(y, v, on_x - f(0.5), f(0.7) + f(0.6) * on_x, 0.5, 3.0, True)


def _mutual_lanes(state: Any, words: Any) -> None:
    for first, second in words:
        _mutual_move(*state, first, second)


def _mutual_scan(state: Any, key: Any) -> Any:
    def flag(x: Any, u: Any, b: Any, sigma: Any, kappa: float) -> Any:
        return 1.0 * (u > 1 - (1 - array_chance(jnp, x, b, sigma, kappa)) * (1 + x * x / (sigma * sigma * H)))

    (x, y), (u, v) = state, jax.random.uniform(key, (2, CHUNK))
    on_x, on_y = 1.0 * (x == 0), 1.0 * (y == 0)
    on_x, on_y = flag(x, u, -on_y, 1 - 0.5 * on_y, 1.0), flag(y, v, on_x - 0.5, 0.7 + 0.6 * on_x, 0.5)
    return (
        array_moved(jnp, x, u, -on_y, 1 - 0.5 * on_y, 1.0, 3.0),
        array_moved(jnp, y, v, on_x - 0.5, 0.7 + 0.6 * on_x, 0.5, 3.0),
    )


@inlined
def _c(z: float, kappa: float) -> float:
    tail = 0.5 * math.erfc(z / math.sqrt(2))
    first = math.exp(-z * z / 2) / math.sqrt(2 * math.pi) - z * tail
    second = tail - z * first
    return 2 * S * second / (2 * kappa * first + S * second)


@inlined
def _normal_moved(x: float, xi: float, kappa: float, generator: np.random.Generator) -> float:
    """It draws the deciding number only where a crossing is in question, and knows c on the wall beforehand."""
    free = x + S * xi
    if x * free < 12 * H:
        c = 2 * S / (4 * kappa / math.sqrt(2 * math.pi) + S) if x == 0 else _c(min(x / S, 5.0), kappa)
        chance = c - 1 if free <= 0 else c if x == 0 else 1 - (1 - c) * math.exp(-2 * x * free / H)
        if chance <= 0 or generator.random() > chance:
            return 0.0
    return min(abs(free), 6 - abs(free))


@fast
def _corner_loop(paths: int, generator: np.random.Generator) -> Any:
    out = np.empty(paths)
    for i in range(paths):
        x = y = 0.0
        for _ in range(STEPS):
            xi = generator.standard_normal()
            x = _normal_moved(x, xi, 1.0, generator)
            y = _normal_moved(y, RHO * xi + REST * generator.standard_normal(), 0.5, generator)
        out[i] = x * y
    return out


def _corner_scan(state: Any, key: Any) -> Any:
    def after(x: Any, xi: Any, u: Any, kappa: float) -> Any:
        z, free = jnp.minimum(x / S, 5), x + S * xi
        tail = 0.5 * jax.scipy.special.erfc(z / math.sqrt(2))
        first = jnp.exp(-z * z / 2) / math.sqrt(2 * math.pi) - z * tail
        second = tail - z * first
        c = 2 * S * second / (2 * kappa * first + S * second)
        chance = jnp.where(free > 0, 1 - (1 - c) * jnp.exp(-2 / H * x * free), c - 1)
        return jnp.where(u <= chance, jnp.minimum(jnp.abs(free), 6 - jnp.abs(free)), 0)

    u, v, *rest = jax.random.uniform(key, (4, CHUNK), minval=1e-7)
    xi, other = map(jax.scipy.special.ndtri, rest)
    return after(state[0], xi, u, 1.0), after(state[1], RHO * xi + REST * other, v, 0.5)


PEERS = {
    "mutual": {
        "Numba loop": seeded(_mutual_loop),
        "Numba, in lanes": in_chunks(_mutual_lanes, 2, 2, np.multiply),
        "JAX scan": scanned(_mutual_scan, 2, jnp.multiply),
    },
    "corner": {"Numba loop": seeded(_corner_loop), "JAX scan": scanned(_corner_scan, 2, jnp.multiply)},
}

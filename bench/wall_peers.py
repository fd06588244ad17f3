"""What a capable user would write in Numba for the unit disc, with D = 1."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import erf

from bench.peers import CHUNK, f, fast, inlined, seeded
from bench.timing import STEPS, Peer

START, KAPPA = 0.6, 1.0
_WIDTH = math.sqrt(2 / STEPS)  # of a step


@inlined
def _mills_ratio(t: Any) -> Any:
    """Abramowitz and Stegun's 26.2.17, which is the cheapest that serves."""
    w = f(1) / (f(1) + f(0.2316419) * t)
    return w * (
        f(0.31938153) + w * (f(-0.356563782) + w * (f(1.781477937) + w * (f(-1.821255978) + w * f(1.330274429))))
    )


@inlined
def _decay(a: Any) -> Any:
    """exp(−a) for a up to 16, with no call, so that LLVM vectorises it."""
    z = a * f(-1 / 32)
    e = f(1) + z * (f(1) + z * (f(1 / 2) + z * (f(1 / 6) + z * (f(1 / 24) + z * f(1 / 120)))))
    for _ in range(5):
        e *= e
    return e


@inlined
def _radius_after(before: Any, after: Any, u: Any) -> Any:
    """The bridge rule at the rim, from the radii before and after Euler's step."""
    y, free, q = max(f(1) - before, f(0)), f(1) - after, f(_WIDTH / KAPPA)
    c = f(2) * q * _mills_ratio((y + abs(free)) * f(1 / _WIDTH) + q)
    met = _decay(min(max(f(2 / _WIDTH**2) * y * free, f(0)), f(16)))
    chance = f(1) - (f(1) - c) * met if free > 0 else c - f(1)
    return f(1) - abs(free) if u < chance else f(1)


def bridge_loop() -> Peer:
    """One path at a time. The wall's work and its uniform number are skipped far from the rim."""

    @fast
    def run(paths: int, generator: np.random.Generator) -> Any:
        out = np.empty(paths)
        for i in range(paths):
            x, y, r = START, 0.0, START
            for _ in range(STEPS):
                x += _WIDTH * generator.standard_normal()
                y += _WIDTH * generator.standard_normal()
                before, r = r, math.sqrt(x * x + y * y)
                if (1 - before) * (1 - r) < 8 * _WIDTH**2:
                    scale = _radius_after(f(before), f(r), f(generator.random())) / r
                    x, y, r = x * scale, y * scale, r * scale
            out[i] = r * r
        return out

    return seeded(run)


def _draw_normals(generator: np.random.Generator, uniforms: Any, normals: Any) -> None:
    """Box and Muller's pairs through NumPy's SIMD functions, which beats its ziggurat."""
    generator.random(out=uniforms, dtype=f)
    radius, angle = np.sqrt(f(-2) * np.log(f(1) - uniforms[0])), f(2 * math.pi) * uniforms[1]
    np.multiply(radius, np.cos(angle), out=normals[0])
    np.multiply(radius, np.sin(angle), out=normals[1])


def bridge_lanes() -> Peer:
    """Paths in the inner loop, in float32 and with no branches."""

    @fast
    def move(x: Any, y: Any, first: Any, second: Any, uniforms: Any) -> None:
        for i in range(CHUNK):
            before = np.sqrt(x[i] * x[i] + y[i] * y[i])
            a, b = x[i] + f(_WIDTH) * first[i], y[i] + f(_WIDTH) * second[i]
            after = np.sqrt(a * a + b * b + f(1e-20))
            scale = _radius_after(before, after, uniforms[i]) / after
            x[i], y[i] = a * scale, b * scale

    def run(paths: int, generator: np.random.Generator) -> Any:
        uniforms, normals, ends = np.empty((3, CHUNK), f), np.empty((2, CHUNK), f), []
        for _ in range(paths // CHUNK):
            x, y = np.full(CHUNK, START, f), np.zeros(CHUNK, f)
            for _ in range(STEPS):
                _draw_normals(generator, uniforms, normals)
                move(x, y, normals[0], normals[1], uniforms[2])
            ends.append(x * x + y * y)
        return np.concatenate(ends)

    return seeded(run)


def well_stiffness(width: float) -> float:
    """k of the well U = k (y² − width²)/2, for gaps y below `width`, that has our κ."""

    def excess(depth: float) -> float:
        area = math.exp(depth) * width * math.sqrt(math.pi / depth) / 2 * (1 + erf(math.sqrt(depth)))
        return float(area) - width - KAPPA

    return 2 * float(brentq(excess, 1, 30)) / width**2


@fast
def _move_in_well(x: Any, y: Any, first: Any, second: Any, h: Any, stiffness: Any, width: Any) -> None:
    root = np.sqrt(f(24) * h) * f(2.0**-32)
    for i in range(CHUNK):
        r = np.sqrt(x[i] * x[i] + y[i] * y[i] + f(1e-20))
        pull = h * stiffness * (f(1) - r) / r if f(1) - r < width else f(0)
        x[i] += pull * x[i] + root * f(first[i])
        y[i] += pull * y[i] + root * f(second[i])


def steep_well(width: float, time: float, steps: int, paths: int) -> Any:
    """r² after Euler steps with uniform increments, vectorised over paths."""
    bits, stiffness, ends = np.random.SFC64(paths), f(well_stiffness(width)), []
    for _ in range(paths // CHUNK):
        x, y = np.full(CHUNK, START, f), np.zeros(CHUNK, f)
        for _ in range(steps):
            words = bits.random_raw(CHUNK).view(np.int32)
            _move_in_well(x, y, words[:CHUNK], words[CHUNK:], f(time / steps), stiffness, f(width))
        ends.append(x * x + y * y)
    return np.concatenate(ends).astype(float)


@fast
def _move_or_restart(x: Any, y: Any, ages: Any, ended: Any, first: Any, second: Any, root: Any) -> None:
    for i in range(CHUNK):
        a, b = x[i] + root * f(first[i]), y[i] + root * f(second[i])
        is_out, age = a * a + b * b >= f(1), ages[i] + f(1)
        ended[i] = age if is_out and ended[i] == 0 else ended[i]
        x[i], y[i], ages[i] = (f(0), f(0), f(0)) if is_out else (a, b, age)


def exit_times(h: float, chunks: int) -> tuple[Any, int]:
    """Each lane's first time to leave from the centre, and the steps taken. A lane starts again, so none is idle."""
    bits, root, times, steps = np.random.SFC64(0), f(math.sqrt(24 * h) * 2.0**-32), [], 0
    for _ in range(chunks):
        x, y, ages, ended = np.zeros((4, CHUNK), f)
        while not ended.all():
            for words in bits.random_raw(16 * CHUNK).view(np.int32).reshape(16, 2, CHUNK):
                _move_or_restart(x, y, ages, ended, words[0], words[1], root)
            steps += 16 * CHUNK
        times.append(ended.astype(float) * h)
    return np.concatenate(times), steps

"""Pairs of features in one component: by name, an independent value and the options that have it."""

import math
from typing import NamedTuple

import numpy as np
from numpy import cosh, exp, sinh
from scipy import integrate, special
from scipy.special import ndtr

from tests.solvers.line.closed_forms import chance_by, inverse_laplace, passage, survival_on_dates, top_of_a_wedge


class Case(NamedTuple):
    true: float
    options: dict


def case(true, **options):
    return Case(float(true), options)


def free(true, **options):
    """On the whole line."""
    return case(true, lower="none", **options)


def mean_over(function, low, high, points=None):
    return integrate.quad(function, low, high, points=points, epsabs=1e-13)[0] / (high - low)


def stuck(kappa, t=1.0):
    """The chance that sticky Brownian motion from its wall is on it."""
    return special.erfcx(math.sqrt(t / 2) / kappa)


def level(**keys):
    return {"m": {"at": "x == 0", **keys}}


def wall(inside, **keys):
    return {"w": {"inside": inside, **keys}}


def barrier_call(dates):
    value = survival_on_dates(0, math.log(0.9), 0.005, 0.3, dates, lambda x: 100 * np.maximum(exp(x) - 1, 0), kink=0)
    return math.exp(-0.05) * value


STOPPED = {"observable": "stopped"}
MEAN_TIME = {"time": "inf", "observable": "t"}
CALL = {"drift": "0.05*x", "sigma": "0.3*x", "x0": 100, "discount": 0.05, "observable": "(1 - stopped)*max(x - 100, 0)"}
QUARTERS = np.arange(1, 5) / 4

SHAPES_OF_STOP = {
    "thin-band": free(passage(0.997), stop="abs(x - 1) < 0.003", **STOPPED),
    "thin-square": free(passage(1 - 1e-5), stop="(x - 1)^2 < 1e-10", **STOPPED),
    "thin-polynomial": free(passage(0.9999), stop="x^2 - 2*x + 1 < 1e-8", **STOPPED),
    "thin-peak": free(passage(1 - math.acos(0.9999999)), stop="cos(x - 1) > 0.9999999 and x > 0", **STOPPED),
    "thinner-than-rounding": free(passage(1), stop="abs(x - 1) < 1e-20", **STOPPED),
    "band": free(passage(1), stop="1 < x < 1.001", **STOPPED),
    "equality": free(passage(1), stop="x == 1", observable="x == 1"),
    "touching-equality": free(passage(1), stop="(x - 1)^2 == 0", **STOPPED),
    "floor": free(passage(1), stop="floor(x) >= 1", **STOPPED),
    "whole-numbers": free(0.3 * 0.7, x0=0.3, stop="mod(x, 1) == 0", time=10, observable="t"),
    "table-as-stop": free(
        passage(0.999), stop="f(x) > 0", table={"f": {"x": [0.998, 1, 1.002], "y": [-1, 1, -1]}}, **STOPPED
    ),
    "far-stop": free(passage(6), stop="x >= 6", **STOPPED),
    "beyond-the-cut": free(passage(30), stop="x >= 30", **STOPPED),
    "start-beside-a-stop": free(1e-6 * (1 - 1e-6), x0=1e-6, stop="x <= 0 or x >= 1", **MEAN_TIME),
    "start-on-a-strict-stop": free(1, stop="x > 0", **STOPPED),
    "strong-drift": free(passage(20, 20), drift=20, stop="x >= 20", **STOPPED),
    "growing-payoff": free(math.exp(8), stop="x <= -1", observable="exp(4*x + 8*(1 - t))"),
    "rescaled": free(passage(1), sigma=1e-6, time=1e4, x0=5, stop="x >= 5.0001", **STOPPED),
}

STOPS_IN_TIME = {
    "deadline": free(passage(1, t=0.4), stop="x >= 1 or t >= 0.4", observable="x >= 1"),
    "time-alone": case(stuck(1, 0.3), kappa=1, stop="t >= 0.3", observable="x == 0"),
    "early-window": free(passage(1, t=0.4), stop="x >= 1 and t < 0.4", **STOPPED),
    "late-window": free(0.5 + math.acos(math.sqrt(0.3)) / math.pi, stop="x >= 0 and t > 0.3", **STOPPED),
    "arcsine": free(2 / math.pi * math.acos(math.sqrt(0.3)), stop="x == 0 and t > 0.3", **STOPPED),
    "one-date": free(ndtr(-1 / math.sqrt(0.3)), stop="x > 1 and t == 0.3", **STOPPED),
    "quarters": case(barrier_call(QUARTERS), stop="x <= 90 and mod(t, 0.25) == 0", **CALL),
    "tenths": case(barrier_call(np.arange(1, 11) / 10), stop="x <= 90 and mod(t, 0.1) == 0", **CALL),
    "last-date": free(
        1 - survival_on_dates(0, -0.5, 0, 1, QUARTERS, np.ones_like), stop="x < -0.5 and sin(4*pi*t) == 0", **STOPPED
    ),
    "dates-and-a-moving-barrier": free(
        1 - survival_on_dates(0, -0.5, -1, 1, QUARTERS, np.ones_like),
        stop="x < t - 0.5 and mod(t, 0.25) == 0",
        **STOPPED,
    ),
    "stuck-on-a-date": case(stuck(1, 0.5), kappa=1, stop="x == 0 and t == 0.5", **STOPPED),
    "moving": free(passage(1, -0.5), stop="x >= 1 + 0.5*t", **STOPPED),
    "moving-thin-band": free(passage(0.997, 2), stop="abs(x - 1 + 2*t) < 0.003", **STOPPED),
    "moving-corridor": free(1, drift=3, stop="abs(x - 3*t) >= 1", **MEAN_TIME),
    "moving-square": free(1, drift=3, stop="(x - 3*t)^2 >= 1", **MEAN_TIME),
    "no-formula": free(passage(1, -0.5), stop="x + exp(x) >= 1 + t/2 + exp(1 + t/2)", **STOPPED),
    "root-boundary": free(0.25 / 0.75, stop="abs(x) >= 0.5*sqrt(1 + t)", **MEAN_TIME),
    "closing-martingale": free(1, time=4, drift=0.8, stop="abs(x) >= max(1.5 - 0.75*t, 0)", observable="exp(-1.6*x)"),
    "closing": free(
        top_of_a_wedge(1.5 / 1.34, 0.75 / 1.34, 0.8 / 1.34),
        time=4,
        drift=0.8,
        sigma=1.34,
        stop="abs(x) >= max(1.5 - 0.75*t, 0)",
        observable="x > 0",
    ),
    "closing-on-a-wall": case(1, time=4, kappa=1, stop="x >= 1 - t", **STOPPED),
    "closing-on-a-sticky-wall": case(0, time=2, kappa=1, stop="x >= 1 - t", observable="x^2 + 2*x - t"),
    "touching": free(1, time=2, drift=0.8, stop="abs(x) >= (0.7 - t)^2", observable="exp(-1.6*x)"),
    "closing-endless": free(0, time="inf", stop="abs(x) >= 1 - t", observable="x^2 - t"),
    "closing-as-a-root": free(1, stop="x^2 >= 1 - t", time=2, observable="2*t"),
    "band-that-opens": free(1, stop="abs(x - 1) < t - 0.5", observable="exp(x - t/2)"),
    "barrier-from-afar": free(1, stop="x >= 1/t", observable="exp(x - t/2)"),
    "barrier-that-jumps": free(0.5 + math.acos(math.sqrt(0.3)) / math.pi, stop="x >= where(t < 0.3, 7, 0)", **STOPPED),
    "payoff-that-jumps-in-time": free(passage(1, t=0.37), stop="x >= 1", observable="t < 0.37"),
}

ENDLESS = {
    "power-tail": free(6, drift="-0.75/x", x0=2, stop="x <= 1", **MEAN_TIME),
    "heavier-tail": free(15, drift="-0.6/x", x0=2, stop="x <= 1", **MEAN_TIME),
    "mirrored-tail": free(6, drift="-0.75/x", x0=-2, stop="x >= -1", time="inf", observable=0, running=1),
    "second-moment": free(5 / 3, stop="abs(x) >= 1", time="inf", observable="t^2"),
    "rare-exit": free(
        math.sqrt(math.pi) * 6 * mean_over(lambda y: special.erfcx(-y), 0, 6), drift="-x", stop="x >= 6", **MEAN_TIME
    ),
    "sure-to-stop": free(1, stop="x >= 1", time="inf", observable="x"),
    "laplace": free(math.exp(-math.sqrt(2)), stop="x >= 1", time="inf", observable="exp(-t)"),
    "slow-discount": free(math.exp(-math.sqrt(2e-6)), stop="x >= 1", time="inf", observable=1, discount=1e-6),
    "fractional-moment": free(
        2**-0.25 * math.gamma(0.25) / math.sqrt(math.pi), stop="x >= 1", time="inf", observable="t^0.25"
    ),
    "weak-drift": free(1000, drift=0.001, stop="x >= 1", **MEAN_TIME),
    "escape": free(math.exp(-1), drift=-0.5, stop="x >= 1", time="inf", **STOPPED),
    "escape-in-three-dimensions": case(0.5, drift="1/x", x0=2, stop="x <= 1", time="inf", **STOPPED),
    "escape-from-a-line": free(math.exp(-1), stop="x >= 1 + t/2", time="inf", **STOPPED),
    "growing-in-time": free(1 / math.cos(1), stop="abs(x) >= 1", time="inf", observable="exp(t/2)"),
    "negative-discount": free(1 / math.cos(1), stop="abs(x) >= 1", time="inf", observable=1, discount=-0.5),
    "far-second-stop": free(1000, stop="x >= 1 or x <= -1000", **MEAN_TIME),
    "sticky": case(1 + 2 * 0.7, kappa=0.7, stop="x >= 1", **MEAN_TIME),
    "time-stuck": case(2 * 0.7, kappa=0.7, stop="x >= 1", time="inf", observable=0, running="x == 0"),
    "absorbed-for-good": case(0.3, kappa="inf", x0=0.3, stop="x >= 1", time="inf", **STOPPED),
    "high-barrier": case(math.expm1(16) / 128 - 1 / 8, drift=-8, kappa=0, stop="x >= 1", **MEAN_TIME),
    "lognormal": case(math.log(2) / 0.055, drift="0.1*x", sigma="0.3*x", x0=1, stop="x >= 2", **MEAN_TIME),
    "lognormal-decay": case(0.5, sigma="0.3*x", x0=1, stop="x >= 2", time="inf", **STOPPED),
    "dates": free(0, x0=0.2, stop="abs(x) >= 1 and mod(t, 0.5) == 0", time="inf", observable="x^2 - t - 0.04"),
}

WALLS = {
    "sticky-and-stop": case(
        chance_by(lambda q: 1 / (cosh(q) + 0.7 * q * sinh(q))), kappa=0.7, stop="x >= 1", **STOPPED
    ),
    "upper-and-stop": free(
        chance_by(lambda q: 1 / (cosh(q) + 0.7 * q * sinh(q))), upper=5, upper_kappa=0.7, x0=5, stop="x <= 4", **STOPPED
    ),
    "absorbing-and-stop": case(
        chance_by(lambda q: sinh(0.3 * q) / sinh(q)), kappa="inf", x0=0.3, stop="x >= 1", **STOPPED
    ),
    "stop-on-a-mirror": case(passage(0.5), kappa=0, x0=0.5, stop="x == 0", **STOPPED),
    "stop-just-behind-a-wall": case(passage(0.5), kappa=1, x0=0.5, stop="x < 0", **STOPPED),
    "stop-on-a-name": free(passage(0.5), x0=0.5, wall=wall("x > 0", kappa=2), stop="w", observable="w"),
    "stop-on-leaving": free(0, wall=wall("x > 0", kappa=2), stop="not w", observable="t"),
    "named-sticky": free(stuck(0.7), wall=wall("exp(x) > 1", kappa=0.7), observable="w"),
    "moving-sticky": free(stuck(0.7), drift="cos(t)", wall=wall("x > sin(t)", kappa=0.7), observable="w"),
    "moving-lower": case(stuck(0.7), drift=-30, lower="-30*t", kappa=0.7, observable="x <= -30*t"),
    "fast-and-sticky": free(12 / 13, wall=wall("x > 12*t", kappa=0.5), observable="w"),
    "carried-into-a-stop": free(1, wall=wall("x > t", kappa="inf"), time=2, stop="x >= 1", observable="w*t"),
    "carried-onto-a-point": free(1, wall=wall("x > t", kappa=3), time=2, stop="x == 1", **STOPPED),
    "moving-absorbing": free(passage(1.2, 0.8), drift=0.3, wall=wall("x < 1.2 - 0.5*t", kappa="inf"), observable="w"),
    "moving-and-a-jump": free(2 * ndtr(-0.7), drift=1, wall=wall("x > t"), observable="x > 1.7"),
    "moving-and-a-running-jump": free(
        mean_over(lambda t: 2 * ndtr(-0.7 / math.sqrt(t)), 0, 1),
        drift=1,
        wall=wall("x > t"),
        observable=0,
        running="x > t + 0.7",
    ),
    "overtaken-end": case(
        0,
        kappa=0,
        x0=0.5,
        wall=wall("x > t - 0.5"),
        observable="(x - max(t - 0.5, 0))^2",
        running="2*(x - max(t - 0.5, 0))*(t > 0.5) - 1 - 0.25",
    ),
    "reactive": free(
        chance_by(lambda q: exp(-0.4 * q) * 3 / (3 + q)), x0=0.4, wall=wall("x > 0", reactivity=1.5), observable="w"
    ),
    "reactive-above": free(
        chance_by(lambda q: exp(-0.4 * q) * 3 / (3 + q)),
        x0=-0.4,
        wall=wall("x < 0", reactivity=1.5),
        stop="w",
        **STOPPED,
    ),
    "reactive-touched": free(passage(0.4), x0=0.4, wall=wall("x > 0", reactivity=1.5), stop="x <= 0", **STOPPED),
    "reactive-moving": free(
        chance_by(lambda q: exp(-0.4 * q) * 3 / (3 + q)),
        x0=0.4,
        drift=2,
        wall=wall("x > 2*t", reactivity=1.5),
        observable="w",
    ),
    "reactive-and-discount": free(
        3 / (3 + 1) / 0.5,
        wall=wall("x > 0", reactivity=1.5),
        stop="t > 80",
        time="inf",
        observable=0,
        running="w",
        discount=0.5,
    ),
    "reactive-and-sticky": free(
        1 + 2 * 0.5 + 1.5 / 1.5,
        x0=1,
        upper=1,
        upper_kappa=0.5,
        wall=wall("x > 0", reactivity=1.5),
        stop="w",
        **MEAN_TIME,
    ),
    "at-rest": free(0.5 / 1.5, x0=0.5, time=1e4, wall={"w": {"inside": "x^2 < x", "kappa": 0.25}}, observable="w"),
    "long-run-mean": free(0.5, drift=-1, time=90, average_from=60, wall=wall("x > 0", kappa=0.5), observable="w"),
    "kappa-in-time": free(stuck(0.7), sigma="sqrt(2*t)", wall=wall("x > 0", kappa="0.7 + 0*t"), observable="w"),
}

LEVELS = {
    "skew": free(0.7, wall=level(skew=0.7), observable="x > 0"),
    "sticky": free(stuck(0.35), wall=level(kappa=0.7, skew=0.2), observable="m"),
    "absorbing": free(passage(0.5), x0=-0.5, wall=level(kappa="inf"), observable="m"),
    "stop-behind": free(
        chance_by(lambda q: exp(-q / 2) / (cosh(0.05 * q) + 99 * sinh(0.05 * q))),
        x0=-0.5,
        wall=level(skew=0.01),
        stop="x >= 0.05",
        **STOPPED,
    ),
    "stop-on-it": free(passage(0.5), x0=-0.5, wall=level(skew=0.3), stop="m", observable="m"),
    "stop-at-its-edge": free(passage(0.5), x0=-0.5, wall=level(skew=0.3, kappa=1), stop="x > 0", **STOPPED),
    "one-way": free(0, x0=-0.5, wall=level(skew=0), stop="x > 0", **STOPPED),
    "endless": free(0.7, wall=level(skew=0.7, kappa=1), stop="abs(x) >= 1", time="inf", observable="x > 0"),
    "passed-by-a-stop": free(0, wall=level(skew=0.8), stop="x >= 0.5 - t", observable="where(x > 0, x/0.8, x/0.2)"),
    "passed-by-a-mirror": free(
        mean_over(lambda y: 12 * passage(y, -1), 0, 12) + 1, wall=wall("x > t") | {"m": {"at": "x == 0.4"}}
    ),
    "and-a-moving-wall": free(
        0, wall=level(skew=0.8) | wall("x < 2 - t", kappa="inf"), stop="w", observable="where(x > 0, x/0.8, x/0.2)"
    ),
    "at-rest": case(0.7 / 2.7, lower=-1, kappa=0, upper=1, time=200, wall=level(kappa=0.7, skew=0.3), observable="m"),
}

SINGULAR = {
    "fixation": case(0.3, sigma="sqrt(x*(1 - x))", upper=1, x0=0.3, stop="x == 0 or x == 1", time="inf"),
    "time-to-fixation": case(
        -2 * (0.3 * math.log(0.3) + 0.7 * math.log(0.7)),
        sigma="sqrt(x*(1 - x))",
        upper=1,
        x0=0.3,
        stop="x <= 0 or x >= 1",
        **MEAN_TIME,
    ),
    "named-walls": free(
        0.09 * math.exp(-1),
        sigma="sqrt(x*(1 - x))",
        x0=0.1,
        wall={"a": {"inside": "x > 0"}, "b": {"inside": "x < 1"}},
        observable="x*(1 - x)",
    ),
    "extinction": free(math.exp(-1), sigma="sqrt(x)", x0=0.5, wall=wall("x > 0", kappa=1), observable="w"),
    "on-a-moving-wall": free(math.exp(-1), x0=0.5, sigma="sqrt(x - t)", drift=1, wall=wall("x > t"), observable="w"),
    "at-an-upper-wall": free(
        special.gammaincc(0.2, 1), x0=2.5, upper=3, drift=-0.4, sigma="sqrt(3 - x)", stop="x >= 3", **STOPPED
    ),
    "steep-power": case(special.gammaincc(5, 0.5), x0=1, sigma="x^0.9", time=100, stop="x <= 0", **STOPPED),
    "lognormal-comes-back": case(
        passage(math.log(2), t=1000), x0=1, sigma="x", drift="x/2", time=1000, stop="x >= 2", **STOPPED
    ),
    "stop-close-to-0": case(passage(math.log(1e12), 0.5, 60), x0=1, sigma="x", time=60, stop="x <= 1e-12", **STOPPED),
    "no-wall": free(math.exp(-1), sigma="sqrt(x)", x0=0.5, stop="x <= 0", **STOPPED),
    "hit-against-a-drift": case(
        special.gammaincc(0.5, 1), sigma="sqrt(x)", drift=0.25, x0=0.5, stop="x == 0", **STOPPED
    ),
    "barely-hit": case(special.gammaincc(0.1, 1), sigma="sqrt(x)", drift=0.45, x0=0.5, stop="x == 0", **STOPPED),
    "never-hit": case(0, sigma="sqrt(x)", drift=0.5, x0=0.5, stop="x <= 0", **STOPPED),
    "left-at-once": case(10, sigma="sqrt(x)", drift=0.1, stop="x >= 1", **MEAN_TIME),
    "lognormal-never-0": case(0, sigma="3*x", x0=1, time=10, stop="x <= 0", **STOPPED),
    "lognormal-barrier": case(passage(math.log(2) / 0.5, -0.25), sigma="0.5*x", x0=1, stop="x >= 2", **STOPPED),
    "lognormal-with-no-wall": free(passage(math.log(2) / 0.5, -0.25), sigma="0.5*x", x0=1, stop="x >= 2", **STOPPED),
    "ball": case(4 / 3, drift="1/x", stop="x >= 2", **MEAN_TIME),
    "ball-with-no-wall": free(1, drift="1/x", x0=1, stop="x >= 2", **MEAN_TIME),
    "bessel-and-a-moving-stop": case(0, drift="1/x", stop="x >= 2 - t", observable="x^2 - 3*t"),
    "bessel-hits-0": case(special.gammaincc(0.75, 0.5), drift="-0.25/x", x0=1, stop="x == 0", **STOPPED),
    "bessel-and-a-random-start": case(2 + 1 / 3, drift="0.5/x", x0="uniform(0, 1)", observable="x^2"),
    "drift-at-the-start": free(5, drift="t^(-0.5)", observable="x^2"),
    "steep-drift-at-the-start": free(1, drift="0.1*t^(-0.9)"),
    "drift-at-the-start-and-a-stop": free(passage(1), drift="t^(-0.5)", stop="x >= 1 + 2*sqrt(t)", **STOPPED),
    "bridge": free(math.exp(-2), drift="-x/(1 - t)", stop="x >= 1", **STOPPED),
}

RANDOM_STARTS = {
    "both-sides-of-a-stop": free(
        mean_over(lambda x: passage(abs(x)), -1, 2, [0]), x0="uniform(-1, 2)", stop="x == 0", **STOPPED
    ),
    "partly-in-a-stop": free(
        mean_over(lambda x: passage(max(x, 0)), -1, 2, [0]), x0="uniform(-1, 2)", stop="x <= 0", **STOPPED
    ),
    "paid-at-once": free(0.3, x0="normal(0.3, 2)", stop="abs(x) > 1", time="inf"),
    "array": free(np.mean([passage(0.2), passage(1.1), 1]), x0=[0.2, 1.1, -1], stop="x <= 0", **STOPPED),
    "array-on-a-wall": case((1 + passage(1)) / 2, x0=[0, 1], kappa="inf", observable="x == 0"),
    "array-on-a-named-wall": free(0.5, x0=[0, 1], wall=wall("x > 0", kappa="inf"), stop="not w", **STOPPED),
    "heavy-tail": free(math.exp(0.5), x0="exp(normal(0, 1))"),
    "two-draws": free(1 + 1 + 1 / 3, x0="normal(0, 1) + uniform(-1, 1)", observable="x^2"),
    "wide": free(ndtr(-3 / math.sqrt(1e4 + 1)), x0="normal(0, 100)", observable="x > 3"),
    "exponential-at-rest": case(0.5, drift=-1, kappa=0, x0="exponential(0.5)"),
    "clipped": case(0.5 + 0.25, kappa="inf", x0="max(normal(0, 1), 0)", observable="x == 0"),
    "and-a-level": free(0, x0="uniform(-1, 2)", wall=level(skew=0.8, kappa=1), observable="where(x > 0, x/0.8, x/0.2)"),
    "and-a-moving-wall": free(1 + 1 / 3, x0="uniform(0, 1)", drift=1, wall=wall("x > t"), observable="(x - t)^2"),
    "lognormal": case(1.5 * math.exp(0.1), x0="uniform(1, 2)", sigma="x", drift="0.1*x"),
}

WELL = "-20*(x - 1)*exp(-((x - 1)/0.03)^2)"


def chance_across(depth, width):
    """Of getting from 0.5 to 2 before 0, past a Gaussian well at 1, from the scale function."""

    def slope(x):
        return math.exp(-2 * depth * math.exp(-(((x - 1) / width) ** 2)))

    return 0.5 / (2 * mean_over(slope, 0, 2, 1 + width * np.array([-6, -2, 0, 2, 6])))


NARROW = {
    "well": free(
        chance_across(0.009, 0.03), drift=WELL, x0=0.5, stop="x <= 0 or x >= 2", time="inf", observable="x > 1"
    ),
    "thin-barrier": free(
        chance_across(-2, 1e-4),
        drift="4e8*(x - 1)*exp(-((x - 1)/1e-4)^2)",
        x0=0.5,
        stop="x <= 0 or x >= 2",
        time="inf",
        observable="x > 1",
    ),
    "peak-as-observable": free(
        1e-3 / math.sqrt(2 + 1e-6) * math.exp(-1 / (2 + 1e-6)), stop="x > 9", observable="exp(-((x - 1)/1e-3)^2)"
    ),
    "window-as-running-term": free(1.4e-4, stop="abs(x) >= 1", time="inf", observable=0, running="abs(x - 0.3) < 1e-4"),
    "pulse-in-time": free(math.sqrt(math.pi), drift="1e3*exp(-((t - 0.4)/1e-3)^2)", stop="x > 12"),
    "fast-season": free(passage(1), drift="cos(60*t)", stop="x >= 1 + sin(60*t)/60", **STOPPED),
    "sigma-that-jumps": free(1 / 2 + 1 / 8, sigma="where(x > 0, 2, 1)", stop="abs(x) >= 1", **MEAN_TIME),
    "steep-discount": free(
        inverse_laplace(lambda s: 1 / np.sqrt(s * (s + 1e3))), stop="x > 9", discount="1e3*(x > 0)", observable=1
    ),
}

GROUPS = {
    "shape": SHAPES_OF_STOP,
    "time": STOPS_IN_TIME,
    "endless": ENDLESS,
    "wall": WALLS,
    "level": LEVELS,
    "singular": SINGULAR,
    "start": RANDOM_STARTS,
    "narrow": NARROW,
}
PAIRS = {f"{group}/{name}": found for group, cases in GROUPS.items() for name, found in cases.items()}

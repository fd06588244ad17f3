"""Problems whose parameters stand in every kind of place, each with three sets of values."""

from typing import NamedTuple

import numpy as np


class Case(NamedTuple):
    options: dict
    values: dict  # by name, three numbers
    schemes: tuple = ("auto",)

    def of_path(self, path):
        return {name: values[path % 3] for name, values in self.values.items()}

    def for_paths(self, paths):
        return {name: np.resize(values, paths) for name, values in self.values.items()}


EVERY_SCHEME = ("uniform", "gaussian", "bridge")
PLANE = {"x": {"x0": 0.2, "drift": "-x"}, "y": {"x0": 0.1, "sigma": 0.8}}
KAPPAS = [0.2, 0.7, 3.0]

CASES = {
    "kappa": Case({"kappa": "k", "x0": 0.1}, {"k": KAPPAS}, EVERY_SCHEME),
    "coefficients": Case(
        {"drift": "a*(m - x)", "sigma": "s", "x0": "m"},
        {"a": [0.3, 1.5, -0.2], "m": [0.2, 0.05, 0.4], "s": [0.7, 1.1, 0.9]},
        EVERY_SCHEME,
    ),
    "both ends": Case(
        {"lower": "a", "upper": "b", "x0": "(a + L)/2", "kappa": "k", "upper_kappa": "2*k", "drift": "0.3*(x > a) - x"},
        {"a": [-0.3, 0.2, 0.05], "b": [0.9, 1.5, 1.3], "k": KAPPAS},
        EVERY_SCHEME,
    ),
    "upper end alone": Case({"lower": None, "upper": "b", "upper_kappa": 1}, {"b": [0.2, 0.5, 0.1]}, EVERY_SCHEME),
    "kappa in time": Case({"kappa": "k*(1 + t)", "drift": "k*sin(t)/5"}, {"k": KAPPAS}, EVERY_SCHEME),
    "sigma vanishes": Case(
        {"lower": "a", "sigma": "s*sqrt(x - a)", "drift": "m - x", "x0": "a + 0.05"},
        {"a": [0.1, -0.2, 0.3], "s": [0.8, 1.2, 0.6], "m": [0.3, 0.1, 0.4]},
        EVERY_SCHEME,
    ),
    "sigma vanishes at both ends": Case(
        {"upper": "b", "sigma": "sqrt(x*(b - x))", "x0": 0.3}, {"b": [0.7, 1.2, 0.9]}, EVERY_SCHEME
    ),
    "power": Case({"sigma": "x^g", "drift": 0.3, "x0": 0.2}, {"g": [0.6, 0.7, 0.8]}),
    "singular drift": Case({"lower": "a", "drift": "c/(x - a)", "x0": 0.5}, {"a": [0.1, 0.3, -0.1], "c": KAPPAS}),
    "singular start": Case({"drift": "c/sqrt(t)", "x0": 0.5}, {"c": [0.1, 0.3, -0.1]}),
    "random start": Case({"lower": "a", "x0": "uniform(a, a + 0.3)"}, {"a": [0.1, 0.3, -0.1]}),
    "moving end": Case({"lower": "v*t", "kappa": "k", "x0": 0.1}, {"v": [0.2, -0.3, 0.4], "k": KAPPAS}),
    "table": Case({"table": {"f": {"x": [0, 1], "y": [1, -1]}}, "drift": "f(c*x) + f(c)"}, {"c": [0.2, 0.5, 0.9]}),
    "level": Case(
        {"lower": -1, "wall": {"w": {"at": "x == c", "kappa": "k", "skew": "p"}}},
        {"c": [0.1, -0.2, 0.3], "k": KAPPAS, "p": [0.3, 0.6, 0.8]},
    ),
    "disc": Case(
        {"state": PLANE, "wall": {"rim": {"inside": "x^2 + y^2 < r^2", "kappa": "k"}}},
        {"r": [0.8, 0.7, 0.9], "k": KAPPAS},
    ),
    "ellipse": Case(
        {"state": PLANE, "wall": {"rim": {"inside": "x^2 + c*y^2 < 0.8", "kappa": "k*(1 + x^2)"}}},
        {"c": [1.3, 1.5, 1.7], "k": KAPPAS},
    ),
    "obstacle": Case(
        {"state": PLANE, "wall": {"w": {"inside": "(x - 1.3)^2 + y^2 > r^2", "reactivity": "k"}}, "stop": "w"},
        {"r": [0.8, 0.7, 0.9], "k": KAPPAS},
    ),
    "corner": Case(
        {
            "state": {"x": {"lower": "a", "kappa": "k", "x0": 0.3}, "y": {"x0": 0.1}},
            "wall": {"w": {"inside": "x + c*y < 1", "push": {"x": -1, "y": "-c/2"}}},
        },
        {"a": [0.1, -0.1, 0.2], "c": [0.6, 0.9, 1.3], "k": KAPPAS},
    ),
    "stop": Case({"stop": "x >= b", "x0": 0.2, "kappa": "k"}, {"b": [0.6, 0.9, 1.3], "k": KAPPAS}),
    "window": Case(
        {"state": PLANE, "wall": {"rim": {"inside": "x^2 + y^2 < 0.6"}}, "stop": "rim and x > c"},
        {"c": [0.1, 0.4, -0.3]},
    ),
    "stop at a time": Case({"stop": "t >= c"}, {"c": [0.3, 0.45, 0.7]}),
    "correlated": Case(
        {"state": {"x": {"lower": 0, "kappa": "k"}, "y": {"sigma": "s*(x > 0)", "x0": "s"}}, "correlation": 0.5},
        {"k": KAPPAS, "s": [0.7, 1.1, 0.9]},
        ("gaussian", "bridge"),
    ),
    "no noise": Case(
        {"state": {"x": {"lower": 0, "kappa": 1}, "y": {"sigma": 0, "drift": "c*(x == 0)", "upper": "b"}}},
        {"c": [0.7, 1.1, 0.9], "b": [0.2, 0.1, 0.3]},
        EVERY_SCHEME,
    ),
    "particles": Case(
        {"particles": {"count": 3, "kappa": "k", "links": "chain", "energy": "c*x(0)^2"}, "time": 0.25},
        {"k": KAPPAS, "c": [0.5, 1.5, 2.5]},
    ),
}

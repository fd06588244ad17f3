"""What a program can see of a release. `python -m tests.release.surface` prints it, to be kept as a pin."""

import dataclasses
import inspect
import json
import logging
import typing
import warnings

import numpy as np
import typer

import gpusticky
from gpusticky.cli.main import app

PROBLEMS = {
    "brownian": {"kappa": 1, "upper": 2},
    "half-line": {"kappa": 0.3, "drift": "1 - x", "observable": "(x == 0)*(2 + x) + x^2"},
    "reflecting": {"kappa": 0, "drift": -0.5, "x0": 0.2},
    "general": {"drift": "2+sin(x)", "sigma": "0.5+x", "kappa": 4, "upper": 4},
    "everything": {
        **{"drift": "0.5-x", "sigma": "0.8+0.2*x", "kappa": 0.5, "upper": 1.3, "upper_kappa": 2, "x0": 0.4},
        **{"observable": "x + (x == L)", "running": "(x == 0) + x^2", "discount": "0.3*x + (x == L)"},
    },
    "absorbing": {"kappa": "inf", "upper": 1.3, "upper_kappa": "inf", "x0": 0.4, "drift": "t*x", "param": {"t": 0.5}},
}
_QUEUE = {"lower": 0, "kappa": 1, "x0": 0.1}
# What the second release added.
WIDER_PROBLEMS = {
    "no-wall": {"lower": "none", "drift": "sin(t) - x", "running": "t < 0.37", "discount": "0.1*t"},
    "vanishing": {"sigma": "sqrt(x*(1 - x))", "upper": 1, "x0": 0.3, "observable": "x == 1"},
    "gaussian": {"scheme": "gaussian", "drift": "1 - x", "kappa": 0.5, "upper": 2, "upper_kappa": 1},
    "flags": {
        "state": {"x": _QUEUE | {"drift": "-(y == 0)"}, "y": _QUEUE, "z": {"sigma": 0, "drift": "min(x, y)"}},
        "observable": "(x == 0)*y + z",
    },
    "correlated": {
        "state": {"x": _QUEUE | {"sigma": "1 - 0.5*(y == 0)"}, "y": _QUEUE | {"upper": 3}},
        **{"correlation": -0.5, "observable": "x*y", "discount": "x == 0"},
    },
    "own-names": {
        "state": {"sign": _QUEUE | {"drift": "stopped - floor"}, "bonds": {"drift": "highest*not - or"}},
        **{"param": {"stopped": 1, "floor": 2, "highest": 3, "not": 0.1, "or": 2}, "observable": "sign + bonds"},
    },
}
_PLANE = {"x": {"x0": 0.3, "drift": "0.5 - x"}, "y": {"x0": 0.2}}
_DISC = "x^2 + y^2 < 1"
_TRIMER = {"count": 3, "links": "chain", "kappa": 1}
# What the third release added.
CONTACT_PROBLEMS = {
    "bridge": {"scheme": "bridge", "drift": "1 - x", "kappa": 0.5, "upper": 2, "upper_kappa": 1},
    "sticky-disc": {"state": _PLANE, "wall": {"rim": {"inside": _DISC, "kappa": 0.5}}, "observable": "rim + x"},
    "sliding": {
        "state": {"x": {"x0": 0.6, "sigma": "1 + rim"}, "y": {"sigma": "1 + rim"}},
        "wall": {"rim": {"inside": _DISC, "kappa": "0.4 + 0.1*x"}},
        "observable": "x",
    },
    "ellipse": {
        "state": _PLANE,
        "correlation": 0.4,
        "wall": {"rim": {"inside": "x^2/2 + y^2 < 1", "push": "conormal"}},
        "observable": "x*y",
    },
    "triangle": {
        "state": {"x": _QUEUE, "y": _QUEUE},
        "wall": {"slope": {"inside": "x + y < 1", "kappa": 0.3}},
        "observable": "slope + (x == 0)",
    },
    "reactive": {"state": _PLANE, "wall": {"rim": {"inside": _DISC, "reactivity": 1}}, "observable": "rim"},
    "moving": {"lower": "0.5*t", "x0": 0.1, "kappa": 1},
    "level": {"lower": "none", "drift": -1, "x0": 0.2, "wall": {"m": {"at": "x == 0", "kappa": 0.3, "skew": 0.7}}},
    "stop": {"drift": "1 - x", "stop": "x >= 1", "observable": "t + stopped", "running": "x", "discount": 0.3},
    "stop-between": {"lower": "none", "stop": "abs(x) >= 1 - 0.2*t", "observable": "x + t"},
    "stop-on-a-wall": {"state": _PLANE, "wall": {"rim": {"inside": _DISC}}, "stop": "rim", "observable": "t + x"},
    "stop-on-a-circle": {"state": _PLANE, "stop": "x^2 + y^2 >= 1", "observable": "t + x"},
    "stop-in-time": {"lower": "none", "stop": "t >= 0.5", "observable": "x + t"},
    "window": {"state": _PLANE, "wall": {"rim": {"inside": _DISC}}, "stop": "rim and x > 0", "observable": "stopped"},
    "extremes": {"lower": "none", "drift": "-x", "observable": "highest(x) - 2*lowest(x)"},
    "lookback": {"drift": "0.05*x", "sigma": "0.3*x", "x0": 1, "discount": 0.05, "observable": "highest(x) - x"},
    "lowest-at-a-wall": {"kappa": 0.5, "x0": 0.7, "observable": "lowest(x)"},
    "random-start": {"x0": "uniform(0.1, 0.5) + exponential(0.2)", "kappa": 0.5},
    "table": {"drift": "rate(t) - x", "table": {"rate": {"x": [0, 0.4, 1], "y": [1, -1, 0.5]}}},
    "singular": {"drift": "1/x", "x0": 0.2},
    "long-run": {"drift": -1, "kappa": 0.5, "average_from": 0.5, "observable": "x == 0"},
    "trimer": {"particles": _TRIMER, "observable": "bonds + gyration"},
    "hard-discs": {"particles": {"count": 3, "dimension": 2, "box": 4, "pair_energy": "r/4"}, "observable": "x(0)"},
    "particles-apart": {"particles": {"count": 2}, "stop": "x(0) >= 1", "time": 1, "observable": "x(1)"},
}
# Each makes the release choose its own step size or precision.
CHOICES = [
    {},
    {"drift": 60},
    {"x0": 1000, "upper": 2000, "drift": 30},
    {"x0": 300},
    {"x0": 20},
    {"sigma": "1+2*x", "observable": "x^2"},
    {"sigma": "1+x", "time": 3},
    {"observable": "exp(5*x)", "kappa": 0},
    {"drift": "-3000*x", "x0": 1},
    {"sigma": "0.01+0.3*sqrt(x)", "drift": "0.1*(0.04-x)", "x0": 0.02, "discount": "x"},
    {"upper": 0.05},
]
SMALL = {"h": 1 / 16, "paths": 2000, "backend": "numpy"}
CALLS = {
    "sweep": lambda: gpusticky.sweep("diffusion-a", h="1/64,1/128", paths=20_000),
    "plan": lambda: gpusticky.sweep(**SMALL, dry_run=True),
    "reference": lambda: gpusticky.reference(),
    "estimate": lambda: gpusticky.estimate(**SMALL),
    "paths": lambda: gpusticky.paths(**SMALL),
    "density": lambda: gpusticky.density(**SMALL, upper=2),
    "doctor": lambda: gpusticky.doctor(backend="numpy"),
}
_PAIR = {"state": {"x": _QUEUE, "y": _QUEUE}}
WIDER_CALLS = {
    "curve": lambda: gpusticky.curve(**SMALL, at="0.5,1"),
    "tolerance": lambda: gpusticky.estimate(tolerance=0.05, backend="numpy"),
    "curve-tolerance": lambda: gpusticky.curve(tolerance=0.05, at="0.5,1", backend="numpy"),
    "system": lambda: gpusticky.estimate(**SMALL, **_PAIR, observable="x"),
    "differences": lambda: gpusticky.sweep(**_PAIR, observable="x", h="1/8..1/64", paths=2000, extrapolate=True),
    "joint": lambda: gpusticky.density(**SMALL, **_PAIR, of="x,y"),
}
CONTACT_CALLS = {
    "clusters": lambda: gpusticky.clusters(particles=_TRIMER, time=0.25, h=1 / 64, paths=100, backend="numpy"),
    "particle-paths": lambda: gpusticky.paths(particles=_TRIMER, time=0.25, h=1 / 64, paths=2, backend="numpy"),
    "along-a-wall": lambda: gpusticky.density(**CONTACT_PROBLEMS["sticky-disc"], **SMALL | {"h": 1 / 64}),
    "stopped": lambda: gpusticky.estimate(stop="x >= 1", time="inf", observable="t", tolerance=0.2, backend="numpy"),
    "second-solver": lambda: gpusticky.reference(stop="x >= 1", observable="stopped"),
}


def seeded(options, backend):
    run = {**options, "h": 1 / 67, "paths": 300, "seed": 2**40 + 7, "precision": "float64", "backend": backend}
    estimate = gpusticky.estimate(**run)
    run = {key: value for key, value in run.items() if key not in ("observable", "running", "discount")}
    paths, density = gpusticky.paths(**run, every=20), gpusticky.density(**run, bins=5, range=(0, 1))
    return {
        "estimate": [estimate.mean, estimate.stderr],
        "x": paths.x[:4].ravel().tolist(),
        "time_at_zero": paths.time_at_zero[:4].ravel().tolist(),
        "counts": [*density.counts.tolist(), *density.counts_at_walls],
        "density": [*density.density.tolist(), density.atom_at_zero, density.atom_at_upper],
    }


def seeded_contacts(options, backend):
    run = {**options, "h": 1 / 67, "paths": 40, "seed": 2**40 + 7, "precision": "float64", "backend": backend}
    estimate = gpusticky.estimate(**run)
    run = {key: value for key, value in run.items() if key not in ("observable", "running", "discount", "average_from")}
    paths = gpusticky.paths(**run, every=30)
    return {
        "estimate": [estimate.mean, estimate.stderr],
        "x": paths.x[:4].ravel().tolist(),
        "on_walls": paths.on_walls.sum(axis=0).ravel().tolist(),
        "stopped_at": np.nan_to_num(paths.stopped_at[:8], nan=-1).tolist(),
    }


def chosen(options):
    result = gpusticky.paths(**options, paths=1, every=10**9, backend="numpy")
    return [result.steps, result.precision]


def is_quick(options):
    """Whether one path at the default step size takes NumPy little time."""
    return "particles" not in options and len(options.get("wall", ())) + len(options.get("state", ())) < 3


def keys(value, prefix=""):
    if isinstance(value, list):
        return {key for item in value for key in keys(item, prefix)}
    if isinstance(value, dict):
        return {key for name, item in value.items() for key in (prefix + name, *keys(item, f"{prefix}{name}."))}
    return set()


def members(value, prefix=""):
    """The public attributes of a result, and of the results inside it."""
    if isinstance(value, list):
        return {name for item in value for name in members(item, prefix)}
    if not dataclasses.is_dataclass(value):
        return set()
    names = [name for name in dir(value) if not name.startswith("_")]
    return {found for name in names for found in (prefix + name, *members(getattr(value, name), f"{prefix}{name}."))}


def arguments(function):
    """Each argument's kind and default."""
    found = {}
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind is parameter.VAR_KEYWORD:
            (options,) = typing.get_args(typing.get_type_hints(function)[name])
            found |= dict.fromkeys(options.__annotations__, "KEYWORD_ONLY None")
        else:
            found[name] = f"{parameter.kind.name} {parameter.default!r}"
    return found


def signatures():
    names = [name for name in gpusticky.__all__ if name[0].islower() or name == "Problem"]
    return {name: arguments(getattr(gpusticky, name)) for name in names}


def flags():
    commands = typer.main.get_command(app).commands
    return {name: sorted(flag for each in command.params for flag in each.opts) for name, command in commands.items()}


def surface():
    results = {name: call() for name, call in (CALLS | WIDER_CALLS | CONTACT_CALLS).items()}
    return {
        "names": gpusticky.__all__,
        "signatures": signatures(),
        "flags": flags(),
        "keys": {name: sorted(keys(result.to_dict())) for name, result in results.items()},
        "members": {name: sorted(members(result)) for name, result in results.items()},
        "seeded": {name: seeded(options, "numpy") for name, options in (PROBLEMS | WIDER_PROBLEMS).items()},
        "seeded_contacts": {name: seeded_contacts(options, "numpy") for name, options in CONTACT_PROBLEMS.items()},
        "chosen": [chosen(options) for options in CHOICES],
        "chosen_contacts": {name: chosen(options) for name, options in CONTACT_PROBLEMS.items() if is_quick(options)},
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable()
    print(json.dumps(surface(), indent=1))

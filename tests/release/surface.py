"""What a program can see of a release. `python -m tests.release.surface` prints it, to be kept as a pin."""

import dataclasses
import inspect
import json
import logging
import typing
import warnings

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


def chosen(options):
    result = gpusticky.paths(**options, paths=1, every=10**9, backend="numpy")
    return [result.steps, result.precision]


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
    results = {name: call() for name, call in (CALLS | WIDER_CALLS).items()}
    return {
        "names": gpusticky.__all__,
        "signatures": signatures(),
        "flags": flags(),
        "keys": {name: sorted(keys(result.to_dict())) for name, result in results.items()},
        "members": {name: sorted(members(result)) for name, result in results.items()},
        "seeded": {name: seeded(options, "numpy") for name, options in (PROBLEMS | WIDER_PROBLEMS).items()},
        "chosen": [chosen(options) for options in CHOICES],
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable()
    print(json.dumps(surface(), indent=1))

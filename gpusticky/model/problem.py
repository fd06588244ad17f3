"""The problem: a sticky diffusion and the expectation wanted of it. It is checked once, when made."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypedDict

import numpy as np

from gpusticky.errors import InputError, printable, quoted
from gpusticky.model.features import Term, breakpoints
from gpusticky.model.numbers import Number, positive, real
from gpusticky.model.parser import NAME, RESERVED, parse
from gpusticky.model.reach import Reach, find_reach
from gpusticky.model.tree import Array

Params = Mapping[str, Number] | Iterable[str]
EXPRESSIONS = ("drift", "sigma", "observable", "running", "discount")


class ProblemOptions(TypedDict, total=False):
    """The arguments of `Problem`, κ aside, which every study also takes as overrides."""

    drift: Number | None
    sigma: Number | None
    upper: Number | None
    upper_kappa: Number | None
    x0: Number | None
    time: Number | None
    observable: Number | None
    running: Number | None
    discount: Number | None
    param: Params | None
    name: str | None


class Wall(NamedTuple):
    side: int  # 0 below, 1 above
    at: float
    kappa: float

    @property
    def inward(self) -> int:
        return -1 if self.side else 1


@dataclass(frozen=True, init=False)
class Problem:
    """dX = drift dt + sigma dW from x0, between a wall at 0 and, if given, one at `upper`.

    A wall's kappa is its stickiness, a length: 0 reflects and inf absorbs. The expectation wanted is
    E[D(T) observable(X(T)) + ∫ D(t) running(X(t)) dt], with D(t) = exp(-∫ discount(X(s)) ds) and T = `time`.
    Expressions are text in x, and may use the constants in `param`.
    """

    drift: str
    sigma: str
    kappa: float
    upper: float | None
    upper_kappa: float
    x0: float
    time: float
    observable: str
    running: str | None
    discount: str | None
    param: tuple[str, ...]
    name: str = field(compare=False)

    def __init__(
        self,
        *,
        drift: Number = "0",
        sigma: Number = "1",
        kappa: Number = 1.0,
        upper: Number | None = None,
        upper_kappa: Number = 0.0,
        x0: Number = 0.0,
        time: Number = 1.0,
        observable: Number = "x",
        running: Number | None = None,
        discount: Number | None = None,
        param: Params = (),
        name: str = "",
    ) -> None:
        top = math.inf if upper is None else positive(upper, "--upper", infinite=True)
        vars(self).update(
            drift=_text(drift, "--drift"),
            sigma=_text(sigma, "--sigma"),
            kappa=_stickiness(kappa, "--kappa"),
            upper=top if math.isfinite(top) else None,
            upper_kappa=_stickiness(upper_kappa, "--upper-kappa"),
            x0=real(x0, "--x0"),
            time=positive(time, "--time"),
            observable=_text(observable, "--observable"),
            running=None if running is None else _text(running, "--running"),
            discount=None if discount is None else _text(discount, "--discount"),
            param=tuple(f"{key}={value!r}" for key, value in sorted(read_params(param).items())),
            name=printable(name),
        )
        if not 0 <= self.x0 <= top:
            raise InputError(f"--x0 {quoted(x0)} is outside the domain; start from 0 to {top:g}.")
        if self.upper is None and self.upper_kappa:
            raise InputError(f"--upper-kappa {quoted(upper_kappa)} needs an upper wall; give --upper too.")
        vars(self)["_model"] = _analyse(self)

    def to_dict(self) -> dict[str, Any]:
        """The arguments that make this problem again, fit for JSON."""
        values = {key: getattr(self, key) for key in self.__dataclass_fields__}
        values["param"] = read_params(self.param)
        return {key: "inf" if value == math.inf else value for key, value in values.items()}

    def replace(self, **changes: Any) -> Problem:
        """A new problem with these arguments changed."""
        return Problem(**{**self.to_dict(), **changes})


@dataclass(frozen=True)
class Model:
    """A problem as the numerical code sees it."""

    drift: Term
    sigma: Term
    observable: Term
    running: Term
    discount: Term
    walls: tuple[Wall, ...]
    x0: float
    time: float
    reach: Reach
    grid: Array  # dense over the reach, for checks
    breaks: Array  # where any expression may not be smooth

    @property
    def upper(self) -> float:
        return self.walls[1].at if len(self.walls) == 2 else math.inf

    @property
    def terms(self) -> list[Term]:
        return [getattr(self, name) for name in EXPRESSIONS]

    def length(self, x: Array | float) -> Array:
        """How far diffusion at x carries a path over the whole time."""
        return self.sigma.inside(x) * math.sqrt(self.time)


def model_of(problem: Problem) -> Model:
    return vars(problem)["_model"]


def differences(a: Problem, b: Problem) -> list[str]:
    """The arguments in which two problems differ. Expressions are compared by meaning, not spelling."""
    numbers = [key for key in ("kappa", "upper", "upper_kappa", "x0", "time") if getattr(a, key) != getattr(b, key)]
    return numbers + [key for key in EXPRESSIONS if getattr(model_of(a), key) != getattr(model_of(b), key)]


def read_params(param: Params) -> dict[str, float]:
    """Named constants, from a mapping or from entries like "a=2"."""
    pairs: list[tuple[object, object]] = []
    if isinstance(param, Mapping):
        pairs += param.items()
    else:
        for entry in [param] if isinstance(param, str) or not isinstance(param, Iterable) else param:
            if not isinstance(entry, str) or "=" not in entry:
                raise InputError(f"--param {quoted(entry)}: write NAME=VALUE, as in rate=0.05.")
            before, _, after = entry.partition("=")
            pairs.append((before, after))
    values = {}
    for key, value in pairs:
        name = str(key).strip()
        if not re.fullmatch(NAME, name) or name.lower() in RESERVED:
            raise InputError(
                f"--param {quoted(key)}: a name is a letter, then letters or digits, and not x, pi, e or a function."
            )
        values[name] = real(value, f"--param {printable(name)}")
    return values


def _text(value: object, option: str) -> str:
    if callable(value):
        raise InputError(f'{option} takes text, such as "2 + sin(x)": a function cannot run in a kernel.')
    return value.strip() if isinstance(value, str) else repr(real(value, option)).removesuffix(".0")


def _stickiness(value: object, option: str) -> float:
    kappa = real(value, option, infinite=True)
    if kappa < 0:
        raise InputError(f"{option} {quoted(value)}: stickiness runs from 0 (reflects) to inf (absorbs).")
    return kappa


def _analyse(problem: Problem) -> Model:
    upper, x0 = problem.upper, problem.x0
    walls = (Wall(0, 0.0, problem.kappa), *([Wall(1, upper, problem.upper_kappa)] if upper else []))
    names = {**({"L": upper} if upper else {}), **read_params(problem.param)}
    texts = {name: "0" if (text := getattr(problem, name)) is None else text for name in EXPRESSIONS}
    labels = {name: f"--{name} {quoted(text)}" for name, text in texts.items()}
    trees = {name: parse(texts[name], labels[name], names) for name in EXPRESSIONS}

    ends = np.array([*(wall.at for wall in walls), x0])
    _check_sigma(labels["sigma"], ends, trees["sigma"](ends), len(walls))
    length = float(trees["sigma"](x0)) * math.sqrt(problem.time)
    if not (1e-60 < length < 1e60 and 1e-60 < problem.time < 1e60 and x0 < 1e12 * length):
        raise InputError(
            f"--sigma and --time move a path by about {length:.3g}, which float64 cannot follow from "
            f"--x0 {x0:g}. Change the units, or measure x from a nearer origin."
        )
    terms = {name: Term.split(tree, upper, length) for name, tree in trees.items()}
    reach = find_reach(terms, x0, problem.time, upper)
    grid = np.union1d(reach.points, spread_over(reach.low, reach.high))
    everywhere = np.union1d(grid, spread_over(0.0, upper or reach.high))

    breaks = np.empty(0)
    for name, term in terms.items():
        points = everywhere if name in ("drift", "sigma") else grid
        found = breakpoints(term.inside, points)
        _check_finite(labels[name], term, points, found, length)
        if name == "sigma":
            points = np.union1d(points, found)
            _check_sigma(labels[name], points, term.inside(points), 0)
        if name in ("observable", "running"):
            _check_size(labels[name], term.inside(grid) * reach.importance(grid))
        breaks = np.union1d(breaks, found)
    return Model(**terms, walls=walls, x0=x0, time=problem.time, reach=reach, grid=grid, breaks=breaks)


def spread_over(low: float, high: float) -> Array:
    """Points that cover [low, high] evenly, and more closely toward each end."""
    near = (high - low) * np.geomspace(1e-13, 0.01, 400)
    return np.unique(np.concatenate([np.linspace(low, high, 4097), low + near, high - near]))


def _check_sigma(label: str, x: Array, sigma: Array, walls: int) -> None:
    """The first `walls` points are walls."""
    for i in np.flatnonzero(~((sigma > 0) & np.isfinite(sigma)))[:1]:
        where = "at the wall" if i < walls else "throughout the domain"
        raise InputError(
            f"{label} is {sigma[i]:g} at x = {x[i]:g}, but sigma (σ) must be positive {where}. "
            'Give it a floor, as in "0.01 + 0.5*sqrt(x)".'
        )


def _check_size(label: str, values: Array) -> None:
    size = np.abs(values).max()
    if size > 1e130 or 0 < size < 1e-130:
        raise InputError(f"{label} has size {size:.1g}, too extreme for a variance in float64. Rescale it.")


def _check_finite(label: str, term: Term, grid: Array, breaks: Array, length: float) -> None:
    f = term.inside
    x = np.union1d(grid, breaks)
    bad = x[~np.isfinite(f(x))]
    if not bad.size:
        # A pole such as tan's falls between floating-point numbers, and shows only by its growth.
        away = 1e-7 * np.maximum(length, breaks)
        beside = np.fmax(np.abs(f(breaks - away)), np.abs(f(breaks + away)))
        bad = breaks[np.abs(f(breaks)) > 1e5 * np.maximum(beside, np.median(np.abs(f(grid))))]
        bad = bad[np.abs(f(bad)) > 1e12]
    if bad.size:
        raise InputError(
            f"{label} is not finite at x = {bad[0]:g}, which paths can reach. Keep it finite there, "
            "with max(), min() or where(), or keep paths away with --upper."
        )

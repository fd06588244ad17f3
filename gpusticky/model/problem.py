"""The public problem: a sticky diffusion and the expectation wanted of it. It is checked once, when made."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from gpusticky.errors import InputError, option_name, printable, quoted
from gpusticky.expressions.numbers import Number, positive, unwrapped
from gpusticky.expressions.parser import names_in, parse
from gpusticky.expressions.tree import ZERO, Node, constant
from gpusticky.model.building import Builder
from gpusticky.model.correlation import Matrix, read_correlation
from gpusticky.model.description import KEYS, Description, Kappa, describe, read_state, text_of
from gpusticky.model.model import Model, make_model
from gpusticky.model.params import Params, read_params
from gpusticky.model.process import Kind, Question

Components = Mapping[str, Mapping[str, Number | None]]
Correlation = Number | Iterable[Iterable[Number]]
QUESTION_KEYS = ("observable", "running", "discount")
PROBLEM_KEYS = (*KEYS, "time", *QUESTION_KEYS, "state", "correlation", "param", "name")


class _DefaultText(str):
    """A default, which can be told from the same value given."""


class _DefaultNumber(float):
    """A default, which can be told from the same value given."""


_NO_DRIFT, _UNIT_SIGMA, _X = _DefaultText("0"), _DefaultText("1"), _DefaultText("x")
_ONE = _DefaultNumber(1)
AT_ZERO = _DefaultNumber(0)


def is_default(value: object) -> bool:
    return isinstance(value, _DefaultText | _DefaultNumber)


@dataclass(frozen=True)
class Insides:
    """What the rest of the package needs of a `Problem`, kept out of its public names."""

    arguments: Mapping[str, object]  # as given, so that a number like "2*K" follows a new K
    described: tuple[Description, ...]
    builder: Builder
    model: Model


@dataclass(frozen=True, init=False)
class Problem:
    """dX = drift dt + sigma dW from x0, between walls at `lower` and `upper`. Either may be None, for no wall.

    A wall's kappa is its stickiness, a length: 0 reflects and inf absorbs. The expectation wanted is
    E[D(T) observable(X(T)) + ∫ D(t) running(X(t)) dt], with D(t) = exp(-∫ discount(X(s)) ds) and T = `time`.
    Expressions are text in x and t. They, and every number, may use the constants in `param`.

    A system gives `state` in place of the drift, sigma, x0 and walls: for each component's name, a mapping with
    those same keys. There a wall exists only if given, and reflects unless its kappa is. `correlation` is one
    number for every pair of components, or a matrix. What does not apply to a problem is None in it.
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
    lower: float | None
    state: dict[str, dict[str, float | str]] | None = field(hash=False)
    correlation: float | Matrix | None

    def __init__(
        self,
        *,
        drift: Number = _NO_DRIFT,
        sigma: Number = _UNIT_SIGMA,
        kappa: Number | None = _ONE,
        lower: Number | None = AT_ZERO,
        upper: Number | None = None,
        upper_kappa: Number = AT_ZERO,
        x0: Number = AT_ZERO,
        time: Number = 1.0,
        observable: Number | None = _X,
        running: Number | None = None,
        discount: Number | None = None,
        state: Components | None = None,
        correlation: Correlation | None = None,
        param: Params = (),
        name: str = "",
    ) -> None:
        given = {key: value for key, value in locals().items() if key in PROBLEM_KEYS and not is_default(value)}
        vars(self).update(_members(given))

    def to_dict(self) -> dict[str, Any]:
        """The arguments that make this problem again, fit for JSON."""
        values = {key: getattr(self, key) for key in self.__dataclass_fields__}
        values["param"] = read_params(self.param)
        if isinstance(self.correlation, tuple):
            values["correlation"] = [list(row) for row in self.correlation]
        if self.state:
            values["state"] = {name: dict(table) for name, table in self.state.items()}
            return {key: value for key, value in values.items() if key not in KEYS}
        del values["state"], values["correlation"]
        if self.lower == 0:
            del values["lower"]
        elif self.lower is None:
            values["lower"] = "none"
        return {key: "inf" if value == math.inf else value for key, value in values.items()}

    def replace(self, **changes: Any) -> Problem:
        """A new problem with these arguments changed."""
        return Problem(**laid_over(insides(self).arguments, changes))

    def __reduce__(self) -> tuple[Any, ...]:
        return _remade, (dict(insides(self).arguments),)

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        """For a pickle that holds the members themselves."""
        vars(self).update(vars(_remade({key: state[key] for key in PROBLEM_KEYS if key in state})))


def _remade(arguments: Mapping[str, Any]) -> Problem:
    return Problem(**arguments)


def insides(problem: Problem) -> Insides:
    return vars(problem)["_insides"]


def model_of(problem: Problem) -> Model:
    return insides(problem).model


def laid_over(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`base` with `changes`. A wall that they take away takes its κ with it."""
    merged = {**base, **changes}
    lower = unwrapped(changes.get("lower", 0))
    if str(lower).strip().lower() in ("none", "-inf") and "kappa" not in changes:
        merged.pop("kappa", None)
    return merged


def _members(given: dict[str, object]) -> dict[str, object]:
    params = read_params(given["param"])
    constants = {name: constant(value) for name, value in params.items()}
    time = positive(given["time"], "--time", names=constants)
    constants = {"T": constant(time), **constants}
    is_system = given["state"] is not None
    described = _describe_system(given, constants, params) if is_system else _describe_one(given, constants)
    first = described[0]
    if not is_system and first.upper is not None:
        constants = {"L": constant(first.upper), **constants}

    correlation = None
    if given["correlation"] is not None:
        if not is_system:
            raise InputError("correlation needs a system: give each component a table under state.")
        correlation = read_correlation(given["correlation"], [each.name for each in described], constants)
    builder = Builder(described, time, correlation, constants, default_kappa=0.0 if is_system else 1.0)

    texts = {key: None if given.get(key) is None else text_of(given[key], option_name(key)) for key in QUESTION_KEYS}
    if texts["observable"] is None and not is_system:
        texts["observable"] = "x"
    model = _model(
        builder, ["0" if texts["observable"] is None else texts["observable"]], texts["running"], texts["discount"]
    )
    arguments = {**given, "param": params}
    if is_system:
        arguments["state"] = read_state(given["state"], params)
    return {
        **(dict.fromkeys(KEYS) if is_system else _top_level(first, model)),
        **texts,
        "time": time,
        "param": tuple(f"{key}={value!r}" for key, value in sorted(params.items())),
        "name": printable(given["name"]),
        "state": {each.name: each.table() for each in described} if is_system else None,
        "correlation": correlation,
        "_insides": Insides(arguments, tuple(described), builder, model),
    }


def _describe_one(given: Mapping[str, object], constants: Mapping[str, Node]) -> list[Description]:
    described = describe("x", "", {"lower": 0.0, **given}, constants, {"t"} - set(constants))
    if _is_zero(described, constants):
        raise InputError(f"{described.label('sigma')} is 0, but sigma (σ) must be positive inside the domain.")
    return [described]


def _is_zero(described: Description, constants: Mapping[str, Node]) -> bool:
    if not names_in(described.sigma) <= set(constants):
        return False
    return parse(described.sigma, described.label("sigma"), constants) is ZERO


def _describe_system(
    given: Mapping[str, object], constants: Mapping[str, Node], params: Mapping[str, float]
) -> list[Description]:
    for key in KEYS:
        if given.get(key) is not None:
            raise InputError(f"{option_name(key)} cannot stand beside state. Put {key} in the table of its component.")
    tables = read_state(given["state"], params)
    constants = {name: value for name, value in constants.items() if name not in tables}
    variables = {"t", *tables} - set(constants)
    return [describe(name, f"state.{name}.", table, constants, variables) for name, table in tables.items()]


def _top_level(described: Description, model: Model) -> dict[str, object]:
    lower = model.process.components[0].walls[0]
    kappa: Kappa | None = described.kappa
    if kappa is None and lower.kind is Kind.STICKY:
        kappa = 1.0
    return {
        **{key: getattr(described, key) for key in KEYS},
        "kappa": kappa,
        "upper_kappa": described.upper_kappa or 0.0,
    }


def _model(builder: Builder, observables: Sequence[str], running: str | None, discount: str | None) -> Model:
    texts = [*(("observable", text) for text in observables), ("running", running), ("discount", discount)]
    labels = [f"--{key} {quoted('0' if text is None else text)}" for key, text in texts]
    *asked, g, r = (
        builder.tree("0" if text is None else text, label) for (_, text), label in zip(texts, labels, strict=True)
    )
    first = builder.described[0]
    return make_model(
        builder.process, Question(tuple(asked), g, r), [first.label("drift"), first.label("sigma"), *labels]
    )


def model_asking(problem: Problem, observables: Sequence[str]) -> Model:
    """The problem's model, with these observables in place of its own."""
    return _model(insides(problem).builder, observables, problem.running, problem.discount)


def names_used(arguments: Mapping[str, object]) -> set[str]:
    """Every name in the expressions among a problem's arguments."""
    names: set[str] = set()
    waiting = [value for key, value in arguments.items() if key not in ("param", "name")]
    while waiting:
        value = unwrapped(waiting.pop())
        if isinstance(value, str):
            names |= names_in(value)
        elif isinstance(value, Iterable):
            waiting += value.values() if isinstance(value, Mapping) else value
    return names


def differences(a: Problem, b: Problem) -> list[str]:
    """The arguments in which two problems differ. Expressions are compared by meaning, not spelling."""
    one, other = model_of(a), model_of(b)
    changed = [
        key for key in ("kappa", "lower", "upper", "upper_kappa", "x0", "time") if getattr(a, key) != getattr(b, key)
    ]
    if a.state or b.state:
        changed += ["state"] * (one.process.components != other.process.components)
        changed += ["correlation"] * (one.process.correlation != other.process.correlation)
    else:
        ours, theirs = one.process.components[0], other.process.components[0]
        changed += [key for key in ("drift", "sigma") if getattr(ours, key) != getattr(theirs, key)]
        changed += ["param"] * (not changed and ours.walls != theirs.walls)
    trees = zip(QUESTION_KEYS, one.question.trees, other.question.trees, strict=True)
    return changed + [key for key, ours, theirs in trees if ours is not theirs]

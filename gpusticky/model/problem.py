"""The public problem: a sticky diffusion and the expectation wanted of it. It is checked once, when made."""

from __future__ import annotations

import inspect
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Unpack

from gpusticky.errors import InputError, nearest, option_name, printable, quoted
from gpusticky.expressions.numbers import real, unwrapped
from gpusticky.expressions.parser import names_in
from gpusticky.expressions.tree import Node, constant
from gpusticky.model.correlation import Matrix
from gpusticky.model.domain import LOWER
from gpusticky.model.model import Model, make_model
from gpusticky.model.process import Question
from gpusticky.model.reading.arguments import LONE_KAPPA, read_process, with_start_read
from gpusticky.model.reading.building import Reader, Setting
from gpusticky.model.reading.copying import copied
from gpusticky.model.reading.description import KEYS, Description, read_state, text_of
from gpusticky.model.reading.named_walls import WallText
from gpusticky.model.reading.params import read_params
from gpusticky.model.reading.tables import stored
from gpusticky.model.walls import Kind
from gpusticky.options import ProblemOptions
from gpusticky.signatures import keyword_parameters

QUESTION_KEYS = ("observable", "running", "discount", "average_from")
PROBLEM_KEYS = tuple(ProblemOptions.__annotations__)
# These are left out of `to_dict` unless they are set.
_OPTIONAL_KEYS = ("wall", "particles", "table", "stop", "average_from")
_NUMBER_KEYS = ("kappa", "lower", "upper", "upper_kappa", "x0", "time", "average_from")
_SHOWN_DEFAULTS = {"drift": "0", "sigma": "1", "kappa": 1.0, "lower": 0.0, "upper_kappa": 0.0, "x0": 0.0, "time": 1.0}
_SHOWN_DEFAULTS |= {"observable": "x", "param": (), "name": ""}


@dataclass(frozen=True)
class Insides:
    """What the rest of the package needs of a `Problem`, kept out of its public names."""

    arguments: Mapping[str, object]  # as given, so that a number like "2*K" follows a new K
    described: tuple[Description, ...]
    builder: Reader
    model: Model


@dataclass(frozen=True, init=False)
class Problem:
    """dX = drift dt + sigma dW from x0, between walls at `lower` and `upper`. Either may be None, for no wall.

    A wall's kappa is its stickiness, a length: 0 reflects and inf absorbs. The expectation wanted is
    E[D(T) observable(X(T)) + ∫ D(t) running(X(t)) dt], with D(t) = exp(-∫ discount(X(s)) ds) and T = `time`.
    Expressions are text in x and t. They, and every number, may use the constants in `param`.

    A system gives `state` in place of the drift, sigma, x0 and walls: for each component's name, a mapping with
    those same keys. There a wall exists only if given, and reflects unless its kappa is. `correlation` is one
    number for every pair of components, or a matrix. `wall` adds walls of any shape, `stop`
    ends a path, and `particles` stands for spheres that stick. What does not apply to a problem is None in it.

    The arguments are those that `estimate` has for a problem.

    Examples
    --------
    >>> from gpusticky import Problem
    >>> disc = Problem(state={"x": {}, "y": {}}, wall={"rim": {"inside": "x^2 + y^2 < 1", "kappa": 0.5}})
    >>> disc.replace(time=2).time
    2.0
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
    state: dict[str, dict[str, Any]] | None = field(hash=False)
    correlation: float | Matrix | None
    wall: dict[str, WallText] | None = field(hash=False)
    particles: dict[str, Any] | None = field(hash=False)
    table: dict[str, dict[str, Any]] | None = field(hash=False, repr=False)
    stop: str | None
    average_from: float | None

    def __init__(self, **options: Unpack[ProblemOptions]) -> None:
        _require_known(options)
        vars(self).update(_members({"time": 1.0, "param": (), "name": "", **copied(options)}))

    def to_dict(self) -> dict[str, Any]:
        """The arguments that make this problem again, fit for JSON."""
        values = {key: _as_json(getattr(self, key)) for key in self.__dataclass_fields__}
        values = {key: value for key, value in values.items() if value is not None or key not in _OPTIONAL_KEYS}
        values["param"] = read_params(self.param)
        if self.state or self.particles:
            values = {key: value for key, value in values.items() if key not in KEYS}
        else:
            del values["state"], values["correlation"]
            if self.lower == 0:
                del values["lower"]
            elif self.lower is None:
                values["lower"] = "none"
        # A number such as "2*K" is stored as its value, and K would then seem to be unused.
        if values["param"]:
            used = values["param"].keys() & names_used(insides(self).arguments)
            hidden = used - names_used(values)
            if hidden:
                values["param_in_numbers"] = sorted(hidden)
        return values

    def replace(self, **changes: Any) -> Problem:
        """A new problem with these arguments changed."""
        problem = object.__new__(Problem)  # its own arguments are copies already
        _require_known(changes)
        vars(problem).update(_members(laid_over(insides(self).arguments, copied(changes))))
        return problem

    def __reduce__(self) -> tuple[Any, ...]:
        return _remade, (dict(insides(self).arguments),)

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        """For a pickle that holds the members themselves."""
        vars(self).update(vars(_remade({key: state[key] for key in PROBLEM_KEYS if key in state})))


vars(Problem.__init__)["__signature__"] = inspect.Signature(
    [inspect.Parameter("self", inspect.Parameter.POSITIONAL_ONLY), *keyword_parameters(ProblemOptions, _SHOWN_DEFAULTS)]
)


def _as_a_copy(key: str) -> property:
    """A member that is a mapping is handed out as a copy, so that a change to it leaves the problem as it is."""
    return property(lambda problem: copied(vars(problem)[key]))


for _key in ("state", "wall", "particles", "table"):
    setattr(Problem, _key, _as_a_copy(_key))


def _require_known(keys: Iterable[str]) -> None:
    for key in keys:
        if key not in PROBLEM_KEYS:
            raise TypeError(f"Problem has no argument {quoted(key)}. {nearest(key, PROBLEM_KEYS)}")


def _as_json(value: object) -> Any:
    if isinstance(value, Mapping):
        return {key: _as_json(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_as_json(entry) for entry in value]
    if value == math.inf:
        return "inf"
    return value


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


def _members(given: dict[str, Any]) -> dict[str, object]:
    """The fields of a `Problem`, from its arguments."""
    params = read_params(given["param"])
    if given.get("particles") is not None:
        given["particles"] = with_start_read(given["particles"])
    reading = read_process(given, {name: constant(value) for name, value in params.items()})
    is_lone = not (reading.state or reading.particles)

    observable = _text_or_none(given, "observable")
    running = _text_or_none(given, "running")
    discount = _text_or_none(given, "discount")
    if observable is None and is_lone:
        observable = "x"
    average_from = _read_average_from(given.get("average_from"), reading.setting)
    model = _model(reading.builder, reading.described, [observable], running, discount, average_from)

    table = {name: stored(points) for name, points in reading.tables.items()}
    arguments = given | {"param": params}
    if table:
        arguments["table"] = table
    if reading.state:
        arguments["state"] = read_state(given["state"], params)
    members = dict.fromkeys(KEYS)
    if is_lone:
        members = _top_level(reading.described[0], model)
    return members | {
        "state": reading.state,
        "correlation": reading.correlation,
        "wall": reading.walls or None,
        "particles": reading.particles,
        "table": table or None,
        "observable": observable,
        "running": running,
        "discount": discount,
        "time": reading.time,
        "stop": reading.setting.stop,
        "average_from": average_from,
        "param": tuple(f"{key}={value!r}" for key, value in sorted(params.items())),
        "name": printable(given["name"]),
        "_insides": Insides(arguments, reading.described, reading.builder, model),
    }


def _text_or_none(given: Mapping[str, object], key: str) -> str | None:
    if given.get(key) is None:
        return None
    return text_of(given[key], option_name(key))


def _read_average_from(value: object, setting: Setting) -> float | None:
    if value is None:
        return None
    if setting.stop:
        raise InputError("--average-from needs paths that run to T. Leave out --stop, or use --running.")
    start = real(value, "--average-from", names=setting.constants)
    if not 0 <= start < setting.time:
        raise InputError(f"--average-from {quoted(value)}: give a time from 0 to below --time {setting.time:g}.")
    return start


def _top_level(described: Description, model: Model) -> dict[str, Any]:
    """The fields of a problem in one component."""
    members = {key: described.given(key) for key in KEYS}
    lower = model.process.components[0].walls[LOWER]
    if described.kappa is None and (lower.kind is Kind.STICKY or described.moving[LOWER]):
        members["kappa"] = LONE_KAPPA
    members["upper_kappa"] = described.upper_kappa or 0.0
    return members


def _model(
    builder: Reader,
    described: Sequence[Description],
    observables: Sequence[str | None],
    running: str | None,
    discount: str | None,
    average_from: float | None = None,
) -> Model:
    """What is None is 0."""
    labels = []
    if described:
        labels = [described[0].label("drift"), described[0].label("sigma")]

    def read(key: str, text: str | None) -> Node:
        if text is None:
            text = "0"
        labels.append(f"--{key} {quoted(text)}")
        return builder.tree(text, labels[-1], of_path=key != "discount")

    asked = tuple(read("observable", text) for text in observables)
    question = Question(asked, read("running", running), read("discount", discount), average_from)
    return make_model(builder.process, question, labels)


def model_asking(problem: Problem, observables: Sequence[str]) -> Model:
    """The problem's model, with these observables in place of its own."""
    own = insides(problem)
    return _model(own.builder, own.described, observables, problem.running, problem.discount)


def names_used(arguments: Mapping[str, object]) -> set[str]:
    """Every name in the expressions among a problem's arguments."""
    names: set[str] = set()
    waiting = [value for key, value in arguments.items() if key not in ("param", "name", "table")]
    while waiting:
        value = unwrapped(waiting.pop())
        if isinstance(value, str):
            names |= names_in(value)
        elif isinstance(value, Mapping):
            waiting += value.values()
        elif isinstance(value, Iterable):
            waiting += value
    return names


def differences(first: Problem, second: Problem) -> list[str]:
    """The arguments in which two problems differ. Expressions are compared by meaning, not spelling."""
    one = model_of(first)
    other = model_of(second)
    changed = [key for key in _NUMBER_KEYS if getattr(first, key) != getattr(second, key)]
    if one.process.stop is not other.process.stop:
        changed.append("stop")
    if first.table != second.table:
        changed.append("table")

    if first.particles or second.particles:
        if replace(one.process, stop=None, time=1.0) != replace(other.process, stop=None, time=1.0):
            changed.append("particles")
    elif one.process.named_walls != other.process.named_walls:
        changed.append("wall")
    elif first.state or second.state:
        if one.process.components != other.process.components:
            changed.append("state")
        if one.process.correlation != other.process.correlation:
            changed.append("correlation")
    else:
        ours = one.process.components[0]
        theirs = other.process.components[0]
        changed += [key for key in ("drift", "sigma") if getattr(ours, key) != getattr(theirs, key)]
        if not changed and (ours.walls != theirs.walls or ours.start_law is not theirs.start_law):
            changed.append("param")

    keys = ("observable", "running", "discount")
    for key, our_tree, their_tree in zip(keys, one.question.trees, other.question.trees, strict=True):
        if our_tree is not their_tree:
            changed.append(key)
    return changed

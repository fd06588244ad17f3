"""The public problem: a sticky diffusion and the expectation wanted of it. It is checked once, when made."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple, Unpack

from gpusticky.errors import InputError, nearest, option_name, printable, quoted
from gpusticky.expressions.lookup import Lookup
from gpusticky.expressions.numbers import positive, real, unwrapped
from gpusticky.expressions.parser import Call, names_in, parse
from gpusticky.expressions.tree import ZERO, Node, constant
from gpusticky.model.correlation import Matrix, read_correlation
from gpusticky.model.model import Model, make_model
from gpusticky.model.process import Question
from gpusticky.model.reading.building import Builder, Reader, Setting
from gpusticky.model.reading.copying import copied
from gpusticky.model.reading.description import KEYS, Description, Kappa, describe, read_keys, read_state, text_of
from gpusticky.model.reading.named_walls import WallText, read_walls
from gpusticky.model.reading.params import read_params
from gpusticky.model.reading.particles import KEYS as PARTICLE_KEYS
from gpusticky.model.reading.particles import ParticleBuilder, read_particles
from gpusticky.model.reading.start_file import with_file_read
from gpusticky.model.reading.tables import read_tables, stored
from gpusticky.model.stops import require_reachable, time_scale
from gpusticky.model.walls import Kind
from gpusticky.options import ProblemOptions
from gpusticky.signatures import keyword_parameters

QUESTION_KEYS = ("observable", "running", "discount", "average_from")
PROBLEM_KEYS = tuple(ProblemOptions.__annotations__)
# These are left out of `to_dict` unless they are set.
_OPTIONAL_KEYS = ("wall", "particles", "table", "stop", "average_from")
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
        for key in options.keys() - set(PROBLEM_KEYS):
            raise TypeError(f"Problem has no argument {quoted(key)}. {nearest(key, PROBLEM_KEYS)}")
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
        if values["param"] and (
            hidden := values["param"].keys() & names_used(insides(self).arguments) - names_used(values)
        ):
            values["param_in_numbers"] = sorted(hidden)
        return values

    def replace(self, **changes: Any) -> Problem:
        """A new problem with these arguments changed."""
        return Problem(**laid_over(insides(self).arguments, changes))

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


def _as_json(value: object) -> Any:
    if isinstance(value, Mapping):
        return {key: _as_json(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_as_json(each) for each in value]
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
    params = read_params(given["param"])
    constants = {name: constant(value) for name, value in params.items()}
    time = positive(given["time"], "--time", infinite=True, names=constants)
    if given.get("stop") is None:
        stop = None
    else:
        stop = text_of(given["stop"], "--stop")
    if time == math.inf and not stop:
        raise InputError('--time inf needs --stop, such as "x >= 1". For a long-run mean, use --average-from.')
    if time == math.inf:
        constants = constants
    else:
        constants = {"T": constant(time), **constants}
    if isinstance(given.get("state"), Mapping):
        components = given["state"]
    else:
        components = ["x"]
    taken = {"t", *params, *components}
    tables = read_tables(given.get("table") or {}, taken)
    calls = {name: Call("x", Lookup.of(points)) for name, points in tables.items()}
    setting = Setting(1.0 if time == math.inf else time, constants, calls, stop, time == math.inf)

    if given.get("particles") is not None:
        given["particles"] = _with_start_read(given["particles"])
    if given.get("particles") is not None:
        read = _read_particles
    else:
        read = _read_components
    members, described, build = read(given, setting, params)
    builder = build(setting)
    if setting.is_endless:
        builder = build(setting._replace(time=time_scale(builder.process)))
        require_reachable(builder.process, f"--stop {quoted(stop)}")

    texts = {
        key: None if given.get(key) is None else text_of(given[key], option_name(key)) for key in QUESTION_KEYS[:3]
    }
    if texts["observable"] is None and not (members["state"] or members["particles"]):
        texts["observable"] = "x"
    average_from = _read_average_from(given.get("average_from"), setting)
    asked = ["0" if texts["observable"] is None else texts["observable"]]
    model = _model(builder, described, asked, texts["running"], texts["discount"], average_from)

    members |= {"table": {name: stored(points) for name, points in tables.items()} or None}
    arguments = given | {"param": params}
    if members["table"]:
        arguments["table"] = members["table"]
    if members["state"]:
        arguments["state"] = read_state(given["state"], params)
    is_lone = described and not members["state"]
    return {
        **members,
        **(_top_level(described[0], model) if is_lone else dict.fromkeys(KEYS)),
        **texts,
        "time": time,
        "stop": stop,
        "average_from": average_from,
        "param": tuple(f"{key}={value!r}" for key, value in sorted(params.items())),
        "name": printable(given["name"]),
        "_insides": Insides(arguments, tuple(described), builder, model),
    }


class _Read(NamedTuple):
    members: dict[str, Any]
    described: list[Description]
    build: Callable[[Setting], Reader]


def _read_particles(given: Mapping[str, object], setting: Setting, params: Mapping[str, float]) -> _Read:
    for key in (*KEYS, "state", "correlation", "wall"):
        if given.get(key) is not None:
            if key == "kappa":
                hint = " Put kappa under [particles], or write it there as a --param."
            else:
                hint = ""
            raise InputError(f"{option_name(key)} cannot stand beside particles.{hint}")
    particles, keys = read_particles(given["particles"], setting.constants)
    members = {"state": None, "correlation": None, "wall": None, "particles": keys}
    return _Read(members, [], partial(ParticleBuilder, particles, str(keys["energy"]), str(keys["pair_energy"])))


def _read_components(given: Mapping[str, object], setting: Setting, params: Mapping[str, float]) -> _Read:
    is_system = given.get("state") is not None
    constants = setting.constants
    if is_system:
        described = _describe_system(given, constants, params)
    else:
        described = _describe_one(given, constants)
    names = [each.name for each in described]
    if not is_system and described[0].upper is not None:
        constants = {"L": constant(described[0].upper), **constants}
    correlation = None
    if given.get("correlation") is not None:
        if not is_system:
            raise InputError("correlation needs a system: give each component a table under state.")
        correlation = read_correlation(given["correlation"], names, constants)
    walls = read_walls(given.get("wall") or {}, {"t", *params, *names, *setting.tables})
    members = {
        "state": {each.name: each.table() for each in described} if is_system else None,
        "correlation": correlation,
        "wall": walls or None,
        "particles": None,
    }

    def build(setting: Setting) -> Builder:
        return Builder(described, setting._replace(constants=constants), correlation, walls, 0.0 if is_system else 1.0)

    return _Read(members, described, build)


def _read_average_from(value: object, setting: Setting) -> float | None:
    if value is None:
        return None
    if setting.stop:
        raise InputError("--average-from needs paths that run to T. Leave out --stop, or use --running.")
    start = real(value, "--average-from", names=setting.constants)
    if not 0 <= start < setting.time:
        raise InputError(f"--average-from {quoted(value)}: give a time from 0 to below --time {setting.time:g}.")
    return start


def _with_start_read(particles: object) -> dict[str, object]:
    """The keys of [particles], with what a file held in place of its name."""
    keys = read_keys("particles", particles, PARTICLE_KEYS)
    if "start" in keys:
        keys["start"] = with_file_read(keys["start"])
    return keys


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
    if kappa is None and (lower.kind is Kind.STICKY or described.moving[0]):
        kappa = 1.0
    return {**{key: described.given(key) for key in KEYS}, "kappa": kappa, "upper_kappa": described.upper_kappa or 0.0}


def _model(
    builder: Reader,
    described: Sequence[Description],
    observables: Sequence[str],
    running: str | None,
    discount: str | None,
    average_from: float | None = None,
) -> Model:
    texts = [*(("observable", text) for text in observables), ("running", running), ("discount", discount)]
    labels = [f"--{key} {quoted('0' if text is None else text)}" for key, text in texts]
    *asked, g, r = (
        builder.tree("0" if text is None else text, label, of_path=key != "discount")
        for (key, text), label in zip(texts, labels, strict=True)
    )
    first = [each.label(key) for each in described[:1] for key in ("drift", "sigma")]
    return make_model(builder.process, Question(tuple(asked), g, r, average_from), [*first, *labels])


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
        elif isinstance(value, Iterable):
            waiting += value.values() if isinstance(value, Mapping) else value
    return names


def differences(a: Problem, b: Problem) -> list[str]:
    """The arguments in which two problems differ. Expressions are compared by meaning, not spelling."""
    one = model_of(a)
    other = model_of(b)
    changed = [
        key
        for key in ("kappa", "lower", "upper", "upper_kappa", "x0", "time", "average_from")
        if getattr(a, key) != getattr(b, key)
    ]
    changed += ["stop"] * (one.process.stop is not other.process.stop)
    changed += ["table"] * (a.table != b.table)
    if a.particles or b.particles:
        changed += ["particles"] * (
            replace(one.process, stop=None, time=1.0) != replace(other.process, stop=None, time=1.0)
        )
    elif one.process.named_walls != other.process.named_walls:
        changed += ["wall"]
    elif a.state or b.state:
        changed += ["state"] * (one.process.components != other.process.components)
        changed += ["correlation"] * (one.process.correlation != other.process.correlation)
    else:
        ours = one.process.components[0]
        theirs = other.process.components[0]
        changed += [key for key in ("drift", "sigma") if getattr(ours, key) != getattr(theirs, key)]
        changed += ["param"] * (not changed and (ours.walls, ours.start_law) != (theirs.walls, theirs.start_law))
    trees = zip(QUESTION_KEYS[:3], one.question.trees, other.question.trees, strict=True)
    return changed + [key for key, ours, theirs in trees if ours is not theirs]

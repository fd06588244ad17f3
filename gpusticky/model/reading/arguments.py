"""From a problem's arguments to its process: of one component, of a system, or of particles."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from gpusticky.errors import InputError, option_name, quoted
from gpusticky.expressions.lookup import Lookup, Points
from gpusticky.expressions.numbers import positive
from gpusticky.expressions.parser import Call, Names, names_in, parse
from gpusticky.expressions.tree import ZERO, constant
from gpusticky.model.correlation import Matrix, read_correlation
from gpusticky.model.domain import UPPER
from gpusticky.model.reading.building import Builder, Reader, Setting
from gpusticky.model.reading.description import KEYS, Description, describe, read_keys, read_state, text_of
from gpusticky.model.reading.named_walls import WallText, read_walls
from gpusticky.model.reading.particles import KEYS as PARTICLE_KEYS
from gpusticky.model.reading.particles import ParticleBuilder, read_particles
from gpusticky.model.reading.start_file import with_file_read
from gpusticky.model.reading.tables import read_tables
from gpusticky.model.stops import require_reachable, time_scale

LONE_KAPPA = 1.0  # of the lower wall of a problem in one component, unless it is given. In a system it is 0.


@dataclass
class Reading:
    """A process, and its arguments as a `Problem` shows them. What does not apply is None or empty."""

    time: float  # as given, so it may be infinite
    setting: Setting
    tables: Mapping[str, Points]
    described: tuple[Description, ...] = ()
    state: dict[str, dict[str, object]] | None = None
    correlation: float | Matrix | None = None
    walls: dict[str, WallText] = field(default_factory=dict)
    particles: dict[str, object] | None = None
    builder: Reader = field(init=False)


def read_process(given: Mapping[str, Any], params: Names, time_scale_to_use: float | None = None) -> Reading:
    """`params` has a constant for each parameter, or a leaf for one that gets its values at run time.

    Where paths run until they stop, the process's time is about how long that takes, or else `time_scale_to_use`.
    """
    reading = _read_setting(given, params)
    if given.get("particles") is not None:
        build = _read_particles(given, reading)
    else:
        build = _read_components(given, reading, params)

    setting = reading.setting
    if not setting.is_endless:
        reading.builder = build(setting)
        return reading
    if time_scale_to_use is None:
        time_scale_to_use = time_scale(build(setting).process)
    reading.builder = build(setting._replace(time=time_scale_to_use))
    require_reachable(reading.builder.process, f"--stop {quoted(setting.stop)}")
    return reading


def with_start_read(particles: object) -> dict[str, object]:
    """The keys of [particles], with what a file held in place of its name."""
    keys = read_keys("particles", particles, PARTICLE_KEYS)
    if "start" in keys:
        keys["start"] = with_file_read(keys["start"])
    return keys


def _read_setting(given: Mapping[str, Any], params: Names) -> Reading:
    time = positive(given["time"], "--time", infinite=True, names=params)
    stop = None
    if given.get("stop") is not None:
        stop = text_of(given["stop"], "--stop")
    if time == math.inf and not stop:
        raise InputError('--time inf needs --stop, such as "x >= 1". For a long-run mean, use --average-from.')

    taken = {"t", *params}
    if isinstance(given.get("state"), Mapping):
        taken.update(given["state"])
    else:
        taken.add("x")
    tables = read_tables(given.get("table") or {}, taken)
    calls = {name: Call("x", Lookup.of(points)) for name, points in tables.items()}
    if time == math.inf:
        setting = Setting(1.0, params, calls, stop, is_endless=True)
    else:
        setting = Setting(time, {"T": constant(time), **params}, calls, stop)
    return Reading(time, setting, tables)


def _read_particles(given: Mapping[str, object], reading: Reading) -> Callable[[Setting], Reader]:
    for key in (*KEYS, "state", "correlation", "wall"):
        if given.get(key) is None:
            continue
        message = f"{option_name(key)} cannot stand beside particles."
        if key == "kappa":
            message += " Put kappa under [particles], or write it there as a --param."
        raise InputError(message)
    particles, keys = read_particles(given["particles"], reading.setting.constants)
    reading.particles = keys
    return partial(ParticleBuilder, particles, str(keys["energy"]), str(keys["pair_energy"]))


def _read_components(given: Mapping[str, object], reading: Reading, params: Names) -> Callable[[Setting], Reader]:
    constants = reading.setting.constants
    if given.get("state") is not None:
        reading.described = _describe_system(given, constants, params)
        reading.state = {described.name: described.table() for described in reading.described}
        default_kappa = 0.0
    else:
        lone = _describe_one(given, constants)
        reading.described = (lone,)
        default_kappa = LONE_KAPPA
        if lone.upper is not None:
            constants = {"L": lone.position(UPPER), **constants}

    names = [described.name for described in reading.described]
    if given.get("correlation") is not None:
        if not reading.state:
            raise InputError("correlation needs a system: give each component a table under state.")
        reading.correlation = read_correlation(given["correlation"], names, constants)
    taken_names = {"t", *params, *names, *reading.tables}
    reading.walls = read_walls(given.get("wall") or {}, taken_names)

    def build(setting: Setting) -> Builder:
        setting = setting._replace(constants=constants)
        return Builder(reading.described, setting, reading.correlation, reading.walls, default_kappa)

    return build


def _describe_one(given: Mapping[str, object], constants: Names) -> Description:
    described = describe("x", "", {"lower": 0.0, **given}, constants, {"t"} - set(constants))
    is_number = names_in(described.sigma) <= set(constants)
    if is_number and parse(described.sigma, described.label("sigma"), constants) is ZERO:
        raise InputError(f"{described.label('sigma')} is 0, but sigma (σ) must be positive inside the domain.")
    return described


def _describe_system(given: Mapping[str, object], constants: Names, params: Names) -> tuple[Description, ...]:
    for key in KEYS:
        if given.get(key) is not None:
            raise InputError(f"{option_name(key)} cannot stand beside state. Put {key} in the table of its component.")
    tables = read_state(given["state"], params)
    constants = {name: value for name, value in constants.items() if name not in tables}
    variables = {"t", *tables} - set(constants)
    return tuple(describe(name, f"state.{name}.", table, constants, variables) for name, table in tables.items())

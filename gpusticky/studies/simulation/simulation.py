"""The public class."""

from __future__ import annotations

import math
from collections.abc import Sequence, Set
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from gpusticky.backends.base import Sampler, Unavailable
from gpusticky.backends.ensemble import Inputs, OwnArray
from gpusticky.backends.job import Batch
from gpusticky.errors import InputError, RunError, quoted
from gpusticky.expressions.numbers import real, whole
from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import TIME, ZERO, Node, apply, constant, where
from gpusticky.model.parameters.leaves import shared_parameters
from gpusticky.model.parameters.values import Values
from gpusticky.model.problem import Problem
from gpusticky.model.process import Process
from gpusticky.model.reading.description import text_of
from gpusticky.options import Number
from gpusticky.schemes.validity import most_steps
from gpusticky.stepping.layout import STOP_TIME, gap_name
from gpusticky.studies.inputs.arguments import Source
from gpusticky.studies.simulation.advancing import advance_to
from gpusticky.studies.simulation.arguments import (
    Places,
    given_place_of,
    read_indices,
    read_places,
    read_values,
    require_known_names,
    shape_of_x,
)
from gpusticky.studies.simulation.build import Build, build_for
from gpusticky.studies.simulation.cases import Cases, PlaceOf, Setup
from gpusticky.studies.simulation.expressions import expression_in_rows
from gpusticky.studies.simulation.opening import open_simulation, require_room, require_shared
from gpusticky.studies.simulation.paths import SteppedPaths

_OFF_A_STEP = 1e-6  # of h: how far a time may be from the end of a step, by rounding
_FRESH_INDICES = 2**32  # more than any simulation has paths


class Simulation:
    """Paths that you step, read and change yourself, as in a particle filter or a larger simulation.

    Left alone, they are the paths of `gpusticky.paths` for the same seed and `h`, however the time is cut up. The
    problem's observable, running term and discount play no part.

    Parameters
    ----------
    problem : Problem, str or path
        A Problem, a preset's name or a TOML file. The arguments of `Problem`, such as `drift`, override it.
    h : number or str
        The step size. It divides the problem's `time`, if that is finite.
    paths : int
        How many paths there are. By default, as many as `x` or `param` has, or else 1000.
    x : array
        Where they start, in place of the problem's start: one row for each path.
    param : mapping
        By name, a number, or an array with one for each path.
    seed, scheme, precision, threads
        As for `estimate`.
    backend : str
        "cpu", "numpy" or "cuda". On "cuda" the state stays on the GPU, and the arrays are CuPy's. "auto" takes the
        CPU, so that the kind of array does not rest on the machine.
    track : str or list of str
        The extremes that each path keeps for `evaluate`, such as "highest(x)". They take random numbers of their own,
        so the paths are then those of `estimate` with that observable.

    Examples
    --------
    >>> import gpusticky
    >>> problem = gpusticky.Problem(drift="-a*x", kappa="k", x0=1, param={"a": 1, "k": 1})
    >>> run = gpusticky.Simulation(problem, h="1/64", paths=3, param={"k": [0.1, 1, 10]})
    >>> run.advance(to=0.5)
    >>> run.t, run.x.shape
    (0.5, (3, 1))
    >>> run.select([2, 2])
    >>> run.param["k"]
    array([10., 10.])
    """

    def __init__(
        self,
        problem: Source = None,
        h: Number | None = None,
        paths: Number | None = None,
        x: Any = None,
        param: Any = None,
        seed: Any = None,
        scheme: str | None = None,
        backend: str | None = None,
        precision: str | None = None,
        threads: Number | None = None,
        *,
        track: str | Sequence[str] | None = None,
        **options: Any,
    ) -> None:
        settings = {"h": h, "seed": seed, "scheme": scheme, "backend": backend, "precision": precision}
        opened = open_simulation(problem, {**options, **settings, "threads": threads}, paths, x, param, track)
        self._sampler: Sampler = opened.sampler
        self._threads = opened.threads
        self._shared = shared_parameters(opened.build.setup.problem)
        self._paths = self._new_paths(opened.build, opened.values, Batch(opened.build.job, 0, opened.paths))
        self._paths.start()
        if x is not None:
            self._paths.put(read_places(x, opened.build.process, self._paths.ensemble))
        if opened.build.leaves:
            self._paths.require_inside("The start of path")

    @property
    def _setup(self) -> Setup:
        return self._paths.build.setup

    @cached_property
    def _most_steps(self) -> int:
        job = self._paths.build.job
        return most_steps(job.model, job.scheme_name)

    def __repr__(self) -> str:
        job = self._paths.build.job
        return (
            f"<Simulation of {self.paths:,} paths at t = {self.t:g}, with h = {job.size}: "
            f"{job.scheme_name}, {job.precision}, {self.backend}>"
        )

    @property
    def problem(self) -> Problem:
        """With the parameters that the first path had at the start."""
        return self._setup.problem

    @property
    def h(self) -> float:
        return self._setup.job.h

    @property
    def paths(self) -> int:
        return self._paths.ensemble.batch.size

    @property
    def backend(self) -> str:
        return self._sampler.backend

    @property
    def warnings(self) -> list[str]:
        """All that have been raised so far."""
        return list(self._setup.warnings)

    @property
    def t(self) -> float:
        """The time that all paths have reached. Those that stopped earlier stay where they stopped."""
        return self._paths.ensemble.time

    @property
    def x(self) -> OwnArray:
        """A new array of paths × components, or for particles of paths × particles × dimension."""
        return self._paths.places().reshape(shape_of_x(self._paths.build.process, self.paths))

    @property
    def param(self) -> dict[str, float | Array]:
        """A copy of each parameter: a number, or a NumPy array with one for each path."""
        return dict(self._paths.values.selected(np.arange(self.paths)).by_name)

    @property
    def walls(self) -> list[str]:
        """The columns of `on_walls`: the named walls or the pairs of particles, and then ends such as "x.lower"."""
        process = self._paths.build.process
        ends = [f"{process.components[end.component].name}.{end.name}" for end in process.ends]
        return [wall.name for wall in process.named_walls] + ends

    @property
    def on_walls(self) -> OwnArray:
        """paths × `walls`: whether each path is on each wall."""
        process = self._paths.build.process
        program = self._paths.build.job.program
        trees = [apply("==", program.rows[gap_name(wall)], 0) for wall in process.named_walls]
        for end in process.ends:
            trees.append(program.at_end(apply("==", process.components[end.component].x, end.position)))
        return self._paths.ensemble.as_truths(self._paths.evaluate(trees))

    @property
    def stopped(self) -> OwnArray:
        """Whether each path has met the problem's stop."""
        return self._paths.ensemble.as_truths(self._column(1 - self._paths.live))

    @property
    def stopped_at(self) -> OwnArray:
        """When each path stopped, or NaN if it has not."""
        stop_time = self._paths.build.job.program.rows.get(STOP_TIME) or ZERO
        return self._column(where(self._paths.live, constant(math.nan), stop_time))

    def _column(self, tree: Node) -> OwnArray:
        return self._paths.evaluate([tree]).reshape(self.paths)

    def advance(self, to: Number | None = None, *, steps: Number | None = None) -> None:
        """Step every path to the time `to`, or by so many `steps`. That may be past the problem's `time`.

        After an error or Ctrl-C, all paths are at one time `t` on the way, and can go on from there.
        """
        if (to is None) == (steps is None):
            raise InputError("advance: give either to, a time, or steps, a count.")
        taken = self._paths.ensemble.step
        if to is None:
            end = taken + whole(steps, "advance: steps", 0, self._most_steps - taken)
        else:
            end = self._step_at(real(to, "advance: to"))
        if end > self._setup.steps and _rests_on_time(self._paths.build.process):
            self._look_ahead(end)
        advance_to(self._paths, self._sampler, end, self._setup.warnings)

    def _look_ahead(self, end: int) -> None:
        """What a problem's walls do was worked out up to some time. That is done again, to beyond the step `end`."""
        steps = self._setup.steps
        while steps < end:
            steps *= 2
        values = self._paths.values
        try:
            build = self._build_anew(replace(self._setup, steps=steps), values, None)
        except InputError:  # the problem may be valid no further than it is asked for
            build = self._build_anew(replace(self._setup, steps=end), values, None)

        old = self._paths
        new = self._successor(build, values)
        new.copy_rows(old)
        if build.form != old.build.form:
            new.copy_places(old, may_be_outside=True)
        self._paths = new

    def _step_at(self, time: float) -> int:
        steps = time / self.h
        if steps < self._paths.ensemble.step - _OFF_A_STEP:
            raise InputError(f"advance: to = {time:g} is before the present time, t = {self.t:g}.")
        if steps > self._most_steps:
            raise InputError(f"advance: to = {time:g} is {steps:.3g} steps away; the limit is {self._most_steps:,}.")
        if abs(steps - round(steps)) > _OFF_A_STEP:
            before = math.floor(steps) * self.h
            raise InputError(
                f"advance: no step of h = {self._setup.job.size} ends at to = {time:.12g}. The nearest end at "
                f"{before:.12g} and {before + self.h:.12g}."
            )
        return round(steps)

    def evaluate(self, expression: str) -> OwnArray:
        """One value for each path: what `estimate` would average, were this its observable and t its time.

        Under the schemes "uniform" and "gaussian", a point close to a sticky wall counts in part as being on it. A
        test such as "x == 0" is then a weight from 0 to 1, whose mean is closer to the truth than that of `on_walls`.
        """
        paths = self._paths
        cases = self._cases(self._setup, paths.values, None)
        tree, values = expression_in_rows(paths.build, cases, text_of(expression, "evaluate"))
        return paths.ensemble.evaluate([tree], Inputs(values.for_trees([tree]))).reshape(self.paths)

    def set(self, x: Any = None, param: Any = None) -> None:
        """Replace the places, some parameters, or both. After an error nothing has changed.

        A point on a wall is on it, and one outside is an error. A path whose row of `x` is unchanged is left as it is.
        One that is moved goes on from there, even if it had stopped, unless the stop holds there.

        When a parameter moves a wall, the paths stay where they are. Before the first step it moves their start.
        """
        old = self._paths
        places = None
        if x is not None:
            places = read_places(x, old.build.process, old.ensemble)
        given = read_values(param, self.paths)
        require_known_names(given, old.values.by_name)
        changed = {name for name, value in given.items() if not np.array_equal(value, old.values.by_name[name])}
        values = Values({**old.values.by_name, **given})
        build = self._build_for(values, changed, given_place_of(x, self.paths))

        affected = build.place_params
        if old.is_at_start:
            affected |= build.start_params
        if build is not old.build or changed & affected:
            self._paths = self._with_new_walls(build, values, places)
            return
        if places is not None:
            old.put(places)
        old.values = values
        old.fill_param_rows(changed)

    def _with_new_walls(self, build: Build, values: Values, places: Places | None) -> SteppedPaths:
        """New paths, so that the old ones stand if there is an error."""
        old = self._paths
        new = self._successor(build, values)
        if old.is_at_start:
            new.start()
        else:
            new.copy_rows(old)
            new.copy_places(old, may_be_outside=places is not None)
        if places is not None:
            new.put(places)
        if old.is_at_start or places is not None:
            new.require_inside("With the new parameters, path")
        return new

    def _build_for(self, values: Values, changed: Set[str], place_of: PlaceOf | None) -> Build:
        """The present one if it serves."""
        require_shared(values, self._shared)
        for name in changed:
            if self._shared.get(name) == "time":
                raise InputError(f"The parameter {quoted(name)} sets the time, and with it h. It cannot be changed.")
        if self._paths.build.serves(self._cases(self._setup, values, place_of), changed):
            return self._paths.build
        return self._build_anew(self._setup, values, place_of)

    def _build_anew(self, setup: Setup, values: Values, place_of: PlaceOf | None) -> Build:
        cases = self._cases(setup, values, place_of)
        return build_for(cases, self._shared.keys(), self._paths.build.job.precision)

    def _cases(self, setup: Setup, values: Values, place_of: PlaceOf | None) -> Cases:
        if place_of is None and not self._paths.is_at_start:
            place_of = self._paths.place_of
        return Cases(setup, values, place_of)

    def select(self, indices: Any) -> None:
        """Keep these paths, in this order, with their parameters. Copies of one path go on with different noise.

        `indices` are whole numbers, as many as you like, or one boolean for each path.
        """
        chosen = read_indices(indices, self.paths)
        if chosen.size > self.paths:
            require_room(self._paths.build.job, chosen.size, self.backend)
        self._paths = self._paths.selected(chosen)

    def _successor(self, build: Build, values: Values) -> SteppedPaths:
        """With no state yet.

        With m words a step, step k begins at the word km of a path's stream. Another m would come upon words that
        were used already, so the paths then move on to indices whose streams are fresh.
        """
        old = self._paths
        batch = old.ensemble.batch._replace(job=build.job)
        if old.ensemble.step and build.job.program.words != old.build.job.program.words:
            batch = batch._replace(first=batch.first + _FRESH_INDICES)
        new = self._new_paths(build, values, batch)
        new.has_warned = old.has_warned
        return new

    def _new_paths(self, build: Build, values: Values, batch: Batch) -> SteppedPaths:
        try:
            self._sampler.prepare(build.job)
        except Unavailable as error:
            raise RunError(f"The backend {self.backend} cannot run: {error}.") from None
        return SteppedPaths(build, values, self._sampler.ensemble(batch, self._threads))


def _rests_on_time(process: Process) -> bool:
    """Where paths run until they stop, the problem was read for all time."""
    if process.is_endless:
        return False
    return process.is_moving or (process.stop is not None and TIME in process.stop.leaves)

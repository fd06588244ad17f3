"""What a run to a tolerance learns before it samples: the coarsest step that may be trusted, and how errors fall.

Extrapolation compares levels. It cannot see a feature that all of them step over, so those are looked for first.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, replace

import numpy as np

from gpusticky.backends.job import Job
from gpusticky.backends.program import Control, Extras, Probe
from gpusticky.engine.record import Json
from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import ZERO
from gpusticky.model.model import Model
from gpusticky.model.starts import starting_points
from gpusticky.model.stops import LEAVES_AT_ONCE, stops_on_leaving
from gpusticky.model.time_grid import TimeGrid
from gpusticky.schemes.limits import Limit
from gpusticky.schemes.regularity import ErrorModel, Roughness, error_model
from gpusticky.schemes.slow_errors import slow_errors
from gpusticky.schemes.validity import fault
from gpusticky.schemes.warnings import step_warnings
from gpusticky.solvers.interface import solving
from gpusticky.studies.accuracy.control_variates import fit_controls
from gpusticky.studies.accuracy.low_order import half_order_causes, untimed_jump_rate
from gpusticky.studies.accuracy.misplacement import misplacement
from gpusticky.studies.accuracy.pilot import Pilot, run_pilot
from gpusticky.studies.accuracy.rare_branches import Branch, heavy_tails, rare_branches
from gpusticky.studies.accuracy.space_scales import barrier_rate, scan_space
from gpusticky.studies.accuracy.thin_layers import has_sharp_corner, steps_for_layers
from gpusticky.studies.accuracy.time_scales import TooFast, knots_for, scan_time

_FEWEST_STEPS = {"bridge": 2}  # of the coarsest level; 8 for the other schemes
_PILOT_STEPS = 64  # at least
_POINTS = 4096
_MOST_STEPS = 2**24  # of the coarsest level
_MOST_REFUSED = 5e-3  # of the steps of the middle level


class Unmet(Exception):
    """The message is a clause that says why the tolerance cannot be met, and what to change."""


@dataclass(frozen=True)
class Survey:
    coarsest: int  # steps
    grid: TimeGrid | None = None
    roughness: Roughness = field(default_factory=Roughness)
    causes: tuple[str, ...] = ()  # why the order may be ½
    extras: Extras = field(default_factory=Extras)
    branches: dict[str, Branch] = field(default_factory=dict)  # by the name of its probe
    lifetime: float = 1.0
    limit: Limit | None = None  # what sets the coarsest step, if it is far below T
    stored_errors: ErrorModel | None = None  # those of a stored run, which stand whatever this release would choose

    def errors(self, job: Job, steps: int) -> ErrorModel:
        """For the ladder whose finest level has so many steps."""
        return self.stored_errors or error_model(job.model, job.scheme_name, self.roughness, steps)

    def to_record(self, finest: Job) -> Json:
        """Enough to read the levels' sums, but not to draw more paths."""
        return {
            "grid": self.grid and asdict(self.grid),
            "has_controls": bool(self.extras.controls),
            "probes": [probe.name for probe in self.extras.probes],
            "branches": {name: branch._asdict() for name, branch in self.branches.items()},
            "lifetime": self.lifetime,
            "errors": self.errors(finest, finest.steps)._asdict(),
        }

    @classmethod
    def stored(cls, record: Json | None, coarsest: int) -> Survey:
        if record is None:
            return cls(coarsest)
        grid = record["grid"]
        controls = (Control(0, None, ()),) * record["has_controls"]
        return cls(
            coarsest,
            grid and TimeGrid(grid["steps"], tuple(grid["knots"]), tuple(grid["counts"])),
            extras=Extras(controls, tuple(Probe(name, ZERO) for name in record["probes"])),
            branches={name: Branch(**branch) for name, branch in record["branches"].items()},
            lifetime=record["lifetime"],
            stored_errors=ErrorModel(**record["errors"]),
        )

    def job(self, base: Job, steps: int, times: Sequence[float]) -> Job:
        """`base` at a level with so many steps. Its outcomes are taken at these times."""
        if self.grid:
            marks = tuple(self.grid.step_at(t, steps) for t in times)
        else:
            marks = tuple(round(t / base.model.time * steps) for t in times)
        if base.model.process.is_endless:
            marks = ()
        else:
            marks = marks
        return replace(base, steps=steps, marks=marks, grid=self.grid, extras=self.extras, lifetime=self.lifetime)


def _grid_through(knots: Array, steps: int, time: float) -> TimeGrid | None:
    """None if equal steps end on every knot."""
    places = knots / time * steps
    if np.allclose(places, np.round(places), rtol=0, atol=1e-9):
        return None
    return TimeGrid.through(knots, steps, time)


def _first_valid(model: Model, scheme: str, steps: int) -> int:
    """The fewest, by doubling, that are valid and not plainly coarse."""
    tries = [steps << k for k in range(28) if steps << k <= _MOST_STEPS]
    first = next((each for each in tries if not fault(model, scheme, each)), steps)
    if scheme == "bridge":
        return first
    return next((each for each in tries if first <= each <= first << 10 and not any(step_warnings(model, each))), first)


def too_short(limit: Limit) -> Unmet:
    return Unmet(
        f"{limit.cause} needs steps below {limit.h:.1g}, which is out of reach. Widen or soften it, or shorten --time. "
        "If it stands for a wall, give one: lower, upper and [wall.NAME] reflect or stick, and --stop ends a path"
    )


def take_survey(
    base: Job, times: Sequence[float], unit: int, reduces_variance: bool, check: Callable[[], None]
) -> Survey:
    """`base` has the model and the scheme. Equal steps end on all the `times` if `unit` divides their number."""
    try:
        with solving():
            survey, pilot = _resolve(base, times, unit, check)
            return _with_extras(survey, pilot, times, reduces_variance)
    except TooFast:
        raise Unmet(
            "a coefficient switches or swings too often in time for the steps to follow it. Shorten --time, or "
            "replace the fast part by its mean"
        ) from None


def _resolve(base: Job, times: Sequence[float], unit: int, check: Callable[[], None]) -> tuple[Survey, Pilot]:
    model = base.model
    scheme = base.scheme_name
    if stops_on_leaving(model.process, starting_points(model.process, 64)):
        raise Unmet(LEAVES_AT_ONCE)
    if cause := next(slow_errors(model), None):
        raise Unmet(cause)
    fewest = _FEWEST_STEPS.get(scheme, 8)
    if unit <= max(2 * len(times), fewest):
        unit = unit
    else:
        unit = 1
    steps = _first_valid(model, scheme, unit << max(0, fewest.bit_length() - unit.bit_length()))
    asked: Sequence[float]
    if model.process.is_endless:
        asked = []
    else:
        asked = times
    horizon = model.time * (64 if model.process.is_endless else 1)
    scales = scan_time(model, asked, horizon, starting_points(model.process, 2))
    limit = None
    pilot = None
    while True:
        survey = Survey(steps, _grid_through(knots_for(scales, model.time / steps), steps, model.time))
        fine = steps * max(4, 1 << (_PILOT_STEPS // steps).bit_length() - 1 if steps <= _PILOT_STEPS else 1)
        is_reused = pilot is not None and (pilot.job.steps >= fine or not pilot.is_whole)
        if pilot and is_reused:
            pilot = pilot
        else:
            pilot = run_pilot(survey.job(base, fine, times), check)
        points = pilot.visited(_POINTS)
        scan = scan_space(model, points, model.time / steps)
        limits = [
            *scan.limits,
            *[Limit(pilot.job.h, "the share of refused steps")]
            * (pilot.refused > _MOST_REFUSED and pilot.job.steps >= 4 * steps),
        ]
        tightest = min(limits, default=Limit(math.inf, ""))
        needed = model.time / tightest.h
        if needed <= steps * 1.01:
            break
        limit = tightest
        # A pilot whose steps were far too long has been flung about, and may ask for far more than is needed.
        doublings = math.ceil(math.log2(min(needed, 1e30) / steps / 1.01))
        steps = _first_valid(
            model, scheme, steps << (doublings if is_reused and not pilot.is_whole else min(doublings, 3))
        )
        if steps > _MOST_STEPS:
            raise too_short(tightest)
    causes = (*half_order_causes(model, scheme), *scan.abrupt[:1])
    if stops_on_leaving(model.process, points):
        causes = (*causes, "the stop may come to hold, and cease to, between the ends of a step")
    if barrier := barrier_rate(model, points):
        causes = ("the discount stands for a barrier, but sees only the ends of steps", *causes)
    if points and len(model.process.components) > 1:
        jump_rate = untimed_jump_rate(model, points, pilot.outcomes(pilot.job.stops[-1])[0])
    else:
        jump_rate = 0.0
    roughness = Roughness(
        steps=needed,
        is_half_order=bool(causes),
        barrier=barrier,
        jump_rate=jump_rate,
        layer_steps=steps_for_layers(model, points),
        has_sharp_corner=has_sharp_corner(model.process),
        misplacement=misplacement(pilot),
    )
    return replace(
        survey, roughness=roughness, causes=causes, lifetime=pilot.lifetime, limit=limit if steps > 256 else None
    ), pilot


def _with_extras(survey: Survey, pilot: Pilot, times: Sequence[float], reduces_variance: bool) -> Survey:
    model = pilot.job.model
    ends = pilot.points(slice(-1, None))
    watched = list(rare_branches(model, ends))
    probes = (*(each.probe for each in watched), *heavy_tails(model, ends))
    if reduces_variance:
        controls = fit_controls(pilot, times)
    else:
        controls = ()
    return replace(survey, extras=Extras(controls, probes), branches={probe.name: branch for probe, branch in watched})

"""What a run to a tolerance knows before it samples: the coarsest step that may be trusted, and how errors fall."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace

from gpusticky.accuracy.findings import Finding
from gpusticky.accuracy.local_steps import LocalSteps
from gpusticky.accuracy.rare_branches import Branch
from gpusticky.backends.job import Job
from gpusticky.backends.program import Control, Extras, Probe, Tail
from gpusticky.engine.record import Json
from gpusticky.expressions.tree import ZERO
from gpusticky.model.model import Model
from gpusticky.model.time_grid import TimeGrid
from gpusticky.schemes.error_models.base import ErrorTerms, Roughness
from gpusticky.schemes.registry import SCHEMES


@dataclass(frozen=True)
class Survey:
    coarsest: int  # steps
    grid: TimeGrid | None = None
    roughness: Roughness = field(default_factory=Roughness)
    extras: Extras = field(default_factory=Extras)
    branches: dict[str, Branch] = field(default_factory=dict)  # by the name of its probe
    lifetime: float = 1.0  # of a path, in units of the model's time
    limit: Finding | None = None  # what sets the coarsest step, if it is far below T
    half_order: Finding | None = None  # the first reason why the order may be ½
    stored_terms: ErrorTerms | None = None  # those of a stored run, which stand whatever this release would choose
    local: LocalSteps | None = None  # if set, each path keeps its own clock
    time_scale: float | None = None  # in place of the model's, where paths run until they stop
    fewest_paths: int = 0  # of a rung

    def error_terms(self, job: Job, steps: int) -> ErrorTerms:
        """For the ladder whose finest rung has so many steps. `job` gives the model and the scheme."""
        if self.stored_terms:
            return self.stored_terms
        return SCHEMES[job.scheme_name].error_model.terms(self.model(job.model), self.roughness, steps)

    def model(self, model: Model) -> Model:
        """With the time that a rung's steps divide."""
        if self.time_scale is None or self.time_scale == model.time:
            return model
        return replace(model, process=replace(model.process, time=self.time_scale))

    def shortest(self, steps: int, time: float) -> int:
        """How many equal steps would be as short as those that a rung takes at its narrowest feature."""
        if self.local is None:
            return steps
        return math.ceil(steps * max(time / self.coarsest / self.local.shortest, 1))

    def job(self, base: Job, steps: int, times: Sequence[float]) -> Job:
        """`base` on a rung with so many steps. Its outcomes are taken at these times."""
        model = self.model(base.model)
        step_factor = None
        if self.local:
            step_factor = self.local.factor(model.time / self.coarsest, steps / self.coarsest)
        marks: tuple[int, ...]
        if model.process.is_endless or self.local:
            marks = ()
        elif self.grid:
            marks = tuple(self.grid.step_at(time, steps) for time in times)
        else:
            marks = tuple(round(time / base.model.time * steps) for time in times)
        return replace(
            base,
            model=model,
            steps=steps,
            marks=marks,
            grid=self.grid,
            extras=self.extras,
            lifetime=self.lifetime,
            step_factor=step_factor,
        )

    def to_record(self, finest: Job) -> Json:
        """Enough to read the rungs' sums, but not to draw more paths."""
        grid = None
        if self.grid:
            grid = asdict(self.grid)
        probes = [probe.name for probe in self.extras.probes]
        tails = [tail._asdict() for tail in self.extras.tails]
        branches = {name: branch._asdict() for name, branch in self.branches.items()}
        return {
            "grid": grid,
            "has_controls": bool(self.extras.controls),
            "probes": probes,
            "tails": tails,
            "branches": branches,
            "lifetime": self.lifetime,
            "has_own_clocks": self.local is not None,
            "time_scale": self.time_scale,
            "errors": self.error_terms(finest, finest.steps)._asdict(),
        }

    @classmethod
    def stored(cls, record: Json | None, coarsest: int) -> Survey:
        """Its controls and probes have no trees. They only say which sums the record holds."""
        if record is None:  # format 2
            return cls(coarsest)

        grid = None
        stored_grid = record["grid"]
        if stored_grid:
            grid = TimeGrid(stored_grid["steps"], tuple(stored_grid["knots"]), tuple(stored_grid["counts"]))
        controls: tuple[Control, ...] = ()
        if record["has_controls"]:
            controls = (Control(observable=0, time=None, factors=()),)
        probes = tuple(Probe(name, ZERO) for name in record["probes"])
        local = None
        if record.get("has_own_clocks"):
            local = LocalSteps((), speed=0.0)
        tails = []
        for tail in record.get("tails", ()):
            tails.append(Tail(tail["observable"], tail["readout"], tail["centre"], tuple(tail["thresholds"])))
        return cls(
            coarsest,
            grid,
            extras=Extras(controls, probes, tuple(tails)),
            branches={name: Branch(**branch) for name, branch in record["branches"].items()},
            lifetime=record["lifetime"],
            stored_terms=ErrorTerms(**record["errors"]),
            local=local,
            time_scale=record.get("time_scale"),
        )

"""The result, and its table."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from gpusticky.model.problem import Problem
from gpusticky.model.steps import fraction
from gpusticky.output.files import Row, plain
from gpusticky.output.layout import Page, Table, count, digits_for, known_to, number, with_error
from gpusticky.output.marks import Axes
from gpusticky.studies.means.step_mean import RESOLVED, SUSPECT, StepMean
from gpusticky.studies.results.captions import in_sentences
from gpusticky.studies.results.describe import about, describe, shown
from gpusticky.studies.results.result import Sampled
from gpusticky.studies.sweep.figure import about_bars, draw_convergence
from gpusticky.studies.sweep.study import Combined, Study


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Sweep(Sampled):
    """One `Study` for each κ. `problem` has the first."""

    _command = "sweep"
    _picture = "convergence"
    _size = (6.4, 5.2)
    problem: Problem
    studies: list[Study]

    def _page(self) -> Page:
        page = Page([describe(self.problem, kappa=False)])
        exact = self.settings["exact"]
        for study in self.studies:
            page += _study_lines(study, exact)
        return page

    def _draw(self, axes: Axes) -> None:
        draw_convergence(axes, self.studies, self.settings["exact"])

    def _caption(self) -> str:
        problem = in_sentences(self.problem, kappa=len(self.studies) == 1)
        return self._captioned(problem, about_bars(self.studies, self.settings["exact"]))

    def _tables(self) -> dict[str, Iterable[Row]]:
        return {"results": rows_of(self)}


def rows_of(sweep: Sweep) -> Iterator[Row]:
    for study in sweep.studies:
        for level in study.levels:
            reference = study.reference and study.reference.value
            yield {
                "kappa": study.kappa,
                **plain(level),
                "reference": reference,
                **about(sweep.problem),
                "partial": sweep.partial,
            }


def _digits(study: Study) -> int:
    return digits_for(study.levels[0].mean, study.levels[0].spread)


def _heading(study: Study) -> str:
    parts = []
    if study.kappa is not None:
        parts.append(f"kappa {shown(study.kappa)}")
    if study.reference:
        parts.append(f"reference {with_error(study.reference.value, study.reference.error, _digits(study))}")
    if study.true_value is not None:
        parts.append(f"errors from the true value {study.true_value:.10g}")
    if study.differences:
        parts.append("no reference: the order comes from the differences between levels")
    return ", ".join(parts)


def _is_clear(level: StepMean) -> bool:
    return level.resolved or level.error is None


def _mark(level: StepMean) -> str:
    if abs(level.distance or 0) > SUSPECT:
        return "SUSPECT"
    if _is_clear(level):
        return ""
    return "*"


def _levels(study: Study, exact: bool) -> Table:
    levels = study.levels
    digits = _digits(study)
    columns = {"h": [fraction(level.h) for level in levels]}
    if not exact:
        columns["paths"] = [count(level.paths) for level in levels]
    columns["mean"] = [known_to(level.mean, level.stderr, digits) for level in levels]
    if not exact:
        columns["stderr"] = [number(level.stderr, ".1e") for level in levels]
    if not study.differences:
        columns["error"] = [number(level.error, "+.3e") for level in levels]
    if not exact and any(level.predicted is not None for level in levels):
        columns["predicted"] = [number(level.predicted, f"#.{digits - 2}g") for level in levels]
        columns["distance"] = [number(level.distance, "+.1f") for level in levels]
    columns[""] = [_mark(level) for level in levels]
    return Table.of_columns(columns)


def _combined(errors: Combined, name: str) -> Table:
    columns = {"h": [fraction(h) for h in errors.h.tolist()]}
    columns[name] = [number(error, "+.3e") for error in errors.error]
    columns["stderr"] = [number(stderr, ".1e") for stderr in errors.stderr]
    columns["noise-free"] = [number(predicted, "+.3e") for predicted in errors.predicted]
    columns[""] = np.where(errors.resolved, "", "*").tolist()
    return Table.of_columns(columns)


def _study_lines(study: Study, exact: bool) -> Iterator[str | Table]:
    if exact:
        noise = "the solvers' own error"
    else:
        noise = f"{RESOLVED} standard errors"
    footnote = f"* within {noise} of zero, so left out of the fit"

    yield ""
    yield _heading(study)
    yield _levels(study, exact)
    if study.differences:
        quantity = "difference"
        is_all_resolved = bool(study.differences.resolved.all())
        if study.differences.h.size:
            yield "Each mean less the next:"
            yield _combined(study.differences, quantity)
    else:
        quantity = "error"
        is_all_resolved = all(_is_clear(level) for level in study.levels)
    if not is_all_resolved:
        yield footnote
    yield _slope(study, exact)

    if study.extrapolated and study.extrapolated.h.size:
        yield "Extrapolated from each h and the one before:"
        yield _combined(study.extrapolated, quantity)
        if not study.extrapolated.resolved.all():
            yield footnote
        yield _extrapolated_slope(study.extrapolated, exact)


def _noise_free(slope: float | None, exact: bool) -> str:
    if exact or slope is None:
        return ""
    return f" With no noise it is {slope:.4f}."


def _extrapolated_slope(errors: Combined, exact: bool) -> str:
    if errors.slope is None:
        return f"Too few of those are resolved for a slope.{_noise_free(errors.predicted_slope, exact)}"
    if exact:
        slope = f"{errors.slope.value:.4f}"
    else:
        slope = f"{errors.slope} (95%)"
    return f"Their slope is {slope}.{_noise_free(errors.predicted_slope, exact)}"


def _slope(study: Study, exact: bool) -> str:
    slope = study.slope
    free = _noise_free(study.predicted_slope, exact)
    if slope and exact:
        return f"Slope {slope.value:.4f} over {len(slope.steps)} levels, with no sampling."
    if slope:
        return f"Slope {slope} (95%) over {len(slope.steps)} levels.{free}"
    if study.differences and len(study.levels) < 3:
        return "A slope needs three step sizes here."
    if len(study.levels) < 2:
        return "A single step size has no slope."
    if study.paths_needed:
        return f"No slope: too few levels are resolved. About --paths {study.paths_needed:.2g} would settle it.{free}"
    if any(level.stderr is None for level in study.levels):
        return f"No slope: too few paths so far.{free}"
    return "No slope: the error is too close to zero for any number of paths to resolve."

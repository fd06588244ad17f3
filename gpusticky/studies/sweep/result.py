"""The result, and its table."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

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
        return self._captioned(
            in_sentences(self.problem, kappa=len(self.studies) == 1), about_bars(self.studies, self.settings["exact"])
        )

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
    if study.kappa is None:
        parts = []
    else:
        parts = [f"kappa {shown(study.kappa)}"]
    if study.reference:
        parts.append(f"reference {with_error(study.reference.value, study.reference.error, _digits(study))}")
    if study.true_value is not None:
        parts.append(f"errors from the true value {study.true_value:.10g}")
    return ", ".join(
        parts + ["no reference: the order comes from the differences between levels"] * bool(study.differences)
    )


def _is_clear(level: StepMean) -> bool:
    return level.resolved or level.error is None


def _mark(level: StepMean) -> str:
    if abs(level.distance or 0) > SUSPECT:
        return "SUSPECT"
    if _is_clear(level):
        return ""
    return "*"


def _levels(study: Study, exact: bool) -> Table:
    digits = _digits(study)
    columns: dict[str, Callable[[StepMean], str]] = {
        "h": lambda level: fraction(level.h),
        "paths": lambda level: count(level.paths),
        "mean": lambda level: known_to(level.mean, level.stderr, digits),
        "stderr": lambda level: number(level.stderr, ".1e"),
        "error": lambda level: number(level.error, "+.3e"),
        "predicted": lambda level: number(level.predicted, f"#.{digits - 2}g"),
        "distance": lambda level: number(level.distance, "+.1f"),
        "": _mark,
    }
    if exact:
        hidden = {"paths", "stderr"}
    else:
        hidden = set()
    if exact or all(level.predicted is None for level in study.levels):
        hidden |= {"predicted", "distance"}
    if study.differences:
        hidden.add("error")
    kept = {name: cell for name, cell in columns.items() if name not in hidden}
    return Table(list(kept), [[cell(level) for cell in kept.values()] for level in study.levels])


def _combined(errors: Combined, name: str) -> Table:
    columns = zip(errors.h.tolist(), errors.error, errors.stderr, errors.predicted, errors.resolved, strict=True)
    rows = [
        [fraction(h), number(error, "+.3e"), number(stderr, ".1e"), number(free, "+.3e"), "" if resolved else "*"]
        for h, error, stderr, free, resolved in columns
    ]
    return Table(["h", name, "stderr", "noise-free", ""], rows)


def _study_lines(study: Study, exact: bool) -> Iterator[str | Table]:
    if exact:
        noise = "the solvers' own error"
    else:
        noise = f"{RESOLVED} standard errors"
    footnote = f"* within {noise} of zero, so left out of the fit"
    yield from ("", _heading(study), _levels(study, exact))
    if study.differences and study.differences.h.size:
        yield from ("Each mean less the next:", _combined(study.differences, "difference"))
    if not (study.differences.resolved.all() if study.differences else all(map(_is_clear, study.levels))):
        yield footnote
    yield _slope(study, exact)
    if study.extrapolated and study.extrapolated.h.size:
        yield "Extrapolated from each h and the one before:"
        yield _combined(study.extrapolated, "difference" if study.differences else "error")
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
    if len(study.levels) <= 1 + bool(study.differences):
        if study.differences:
            return "A slope needs three step sizes here."
        return "A single step size has no slope."
    if study.paths_needed:
        return f"No slope: too few levels are resolved. About --paths {study.paths_needed:.2g} would settle it.{free}"
    if any(level.stderr is None for level in study.levels):
        return f"No slope: too few paths so far.{free}"
    return "No slope: the error is too close to zero for any number of paths to resolve."

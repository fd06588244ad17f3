"""Folders that release 0.3 filled with paths that it stepped or counted wrongly. The changelog lists those problems."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpusticky.backends.binning import Axis, has_atom_at_end
from gpusticky.backends.job import Job
from gpusticky.engine.record import Json
from gpusticky.errors import Warnings
from gpusticky.expressions.features import jumps_in
from gpusticky.expressions.tree import STOPPED
from gpusticky.model.clearances import thinness_of, walls_behind
from gpusticky.model.model import Model
from gpusticky.model.problem import model_of
from gpusticky.model.process import Process
from gpusticky.model.stops import always_stops, crossings_of
from gpusticky.studies.runs.state import State

_WARNING = (
    "Release 0.3 drew some of the paths in this folder, and its step could be wrong for such a problem. They are "
    "still counted. For an answer that can be trusted, run again in a new folder."
)
_CELLS_WARNING = (
    "Release 0.3 counted some of the paths in this folder. It could count a path on the edge of a bin, or one not "
    "stopped by T, in another cell than this release does, and those paths stay where they are. For a histogram "
    "counted in one way, run again in a new folder."
)


def has_older_cells(snapshot: Json | None) -> bool:
    """Whether release 0.3 counted some of a density's paths. Once more are added, only the warning shows that."""
    if not (snapshot and snapshot["spans"]):
        return False
    return snapshot["version"].startswith("0.3.") or _CELLS_WARNING in snapshot["warnings"]


def warn_of_older_cells(snapshot: Json, job: Job, warnings: Warnings) -> None:
    """For a density that carries on in a folder which `has_older_cells`."""
    process = job.model.process
    is_changed = any(_has_other_cells(process, axis) for axis in job.axes)
    # A path ends exactly on a stop or a named wall. If that is at an end of the range, it was counted outside.
    may_end_on_an_edge = bool(process.stop or process.named_walls or job.model.extremes)
    if is_changed or (may_end_on_an_edge and _has_paths_outside(snapshot, job)):
        warnings.add(_CELLS_WARNING)


def _has_other_cells(process: Process, axis: Axis) -> bool:
    """The time of a stop has gained an atom, and what takes only a few values often lies on the edge of a bin."""
    flags = {wall.flag for wall in process.walls} | {STOPPED}
    has_few_values = bool(flags & axis.tree.leaves or jumps_in(axis.tree))
    return has_few_values or has_atom_at_end(process, axis.tree)


def _has_paths_outside(snapshot: Json, job: Job) -> bool:
    for span in snapshot["spans"]:
        histogram = np.array(span["histogram"], float)
        for later_axes, axis in enumerate(reversed(job.axes)):
            slot_dimension = -1 - 2 * later_axes  # each axis has its rows, and then its slots
            below_and_above = [0, axis.number + 1]
            if histogram.take(below_and_above, axis=slot_dimension).any():
                return True
    return False


def warn_of_corrected_paths(snapshot: Json, state: State[Any]) -> None:
    """The warning stays with the folder once a later release has added paths to it."""
    is_old = snapshot["version"].startswith("0.3.") or _WARNING in snapshot["warnings"]
    if is_old and snapshot["spans"] and state.problem and _has_corrected_step(model_of(state.problem)):
        state.warnings.add(_WARNING)


def _has_corrected_step(model: Model) -> bool:
    process = model.process
    particles = process.particles
    if particles:
        unbreakable_pairs = sum(pair.never_parts for pair in particles.pairs)
        has_infinite_kappa = unbreakable_pairs > len(particles.links)
        return has_infinite_kappa or process.stop is not None

    has_singular_drift = any(component.coordinate for component in process.components)
    pushing = [wall for wall in process.surfaces if not always_stops(process, wall)]
    holding = [wall for wall in process.walls if wall.holds_paths and not wall.is_vanishing]
    inequalities = [surface for _, surface, wall in crossings_of(process) if not wall]
    is_flat = all(surface.is_fixed_value for surface in inequalities + pushing)
    has_sticky_level = any(level.holds_paths for level in process.levels)

    if model.extremes and (holding or process.named_walls):
        return True
    if pushing and (has_singular_drift or has_sticky_level):
        return True
    if any(wall.is_vanishing or thinness_of(process, wall) for wall in pushing):
        return True
    if inequalities and holding and not is_flat:
        return True
    return any(walls_behind(process, surface) for surface in inequalities)

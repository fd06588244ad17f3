"""Folders that release 0.3 filled with paths that it stepped wrongly. The changelog lists those problems."""

from __future__ import annotations

import math
from typing import Any

from gpusticky.engine.record import Json
from gpusticky.model.clearances import thinness_of, walls_behind
from gpusticky.model.model import Model
from gpusticky.model.problem import model_of
from gpusticky.model.stops import always_stops, crossings_of
from gpusticky.studies.runs.state import State

_WARNING = (
    "Release 0.3 drew some of the paths in this folder, and its step could be wrong for such a problem. They are "
    "still counted. For an answer that can be trusted, run again in a new folder."
)


def warn_of_corrected_paths(snapshot: Json, state: State[Any]) -> None:
    """The warning stays with the folder once a later release has added paths to it."""
    is_old = snapshot["version"].startswith("0.3.") or _WARNING in snapshot["warnings"]
    if is_old and snapshot["spans"] and state.problem and _has_corrected_step(model_of(state.problem)):
        state.warnings.add(_WARNING)


def _has_corrected_step(model: Model) -> bool:
    process = model.process
    if particles := process.particles:
        bonds_for_good = sum(pair.kappa == math.inf for pair in particles.pairs) > len(particles.links)
        return bonds_for_good or process.stop is not None

    has_singular_drift = any(component.coordinate for component in process.components)
    pushing = [wall for wall in process.surfaces if not always_stops(process, wall)]
    holding = [wall for wall in process.walls if wall.holds_paths and not wall.is_vanishing]
    inequalities = [surface for _, surface, wall in crossings_of(process) if not wall]
    is_flat = all(surface.is_fixed_value for surface in (*inequalities, *pushing))
    return bool(
        (model.extremes and (holding or process.named_walls))
        or (has_singular_drift and pushing)
        or (pushing and any(level.holds_paths for level in process.levels))
        or any(wall.is_vanishing or thinness_of(process, wall) for wall in pushing)
        or (inequalities and holding and not is_flat)
        or any(walls_behind(process, surface) for surface in inequalities)
    )

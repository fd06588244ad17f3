"""Simulate sticky diffusions on a GPU or a CPU, to a stated accuracy."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from gpusticky._version import __version__
from gpusticky.errors import InputError, Interrupted, RunError, StickyWarning

if TYPE_CHECKING:
    from gpusticky.model.problem import Problem
    from gpusticky.studies.clusters import Clusters, clusters
    from gpusticky.studies.curve import Curve, curve
    from gpusticky.studies.density import Density, density
    from gpusticky.studies.doctor import Checkup, doctor
    from gpusticky.studies.estimate import Estimate, estimate
    from gpusticky.studies.kappa import kappa_from_baxter, kappa_from_well
    from gpusticky.studies.means.plan import Plan
    from gpusticky.studies.paper import Paper, paper
    from gpusticky.studies.paths import Paths, paths
    from gpusticky.studies.reference import Reference, reference
    from gpusticky.studies.report import report
    from gpusticky.studies.simulation import Simulation
    from gpusticky.studies.sweep import Sweep, sweep

__all__ = [
    "Checkup",
    "Clusters",
    "Curve",
    "Density",
    "Estimate",
    "InputError",
    "Interrupted",
    "Paper",
    "Paths",
    "Plan",
    "Problem",
    "Reference",
    "RunError",
    "Simulation",
    "StickyWarning",
    "Sweep",
    "__version__",
    "clusters",
    "curve",
    "density",
    "doctor",
    "estimate",
    "kappa_from_baxter",
    "kappa_from_well",
    "paper",
    "paths",
    "reference",
    "report",
    "sweep",
]  # fmt: skip

# A name lives in the study of its own name, but for these.
_HOMES = {"problem": "model.problem", "checkup": "studies.doctor", "plan": "studies.means.plan"}
_HOMES |= dict.fromkeys(["kappa_from_baxter", "kappa_from_well"], "studies.kappa")


def __getattr__(name: str) -> Any:
    """Each name is loaded on first use, so that `gpusticky --help` does not wait for SciPy."""
    if name not in __all__:
        raise AttributeError(f"module 'gpusticky' has no attribute {name!r}")
    home = _HOMES.get(name.lower(), f"studies.{name.lower()}")
    return getattr(importlib.import_module(f"gpusticky.{home}"), name)


def __dir__() -> list[str]:
    return __all__

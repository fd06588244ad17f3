"""`paths`: whole trajectories."""

from gpusticky.studies.paths.command import paths
from gpusticky.studies.paths.result import Paths

__all__ = ["Paths", "paths"]

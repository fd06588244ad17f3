"""`density`: the law at time T, with the mass on each wall apart."""

from gpusticky.studies.density.command import density
from gpusticky.studies.density.result import Density

__all__ = ["Density", "density"]

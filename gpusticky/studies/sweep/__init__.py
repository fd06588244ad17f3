"""`sweep`: the weak error at several step sizes, and the order that it shows."""

from gpusticky.studies.sweep.command import sweep
from gpusticky.studies.sweep.result import Sweep

__all__ = ["Sweep", "sweep"]

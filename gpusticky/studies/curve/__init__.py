"""`curve`: several expectations at several times, from one set of paths."""

from gpusticky.studies.curve.command import curve, reopen
from gpusticky.studies.curve.result import Curve

__all__ = ["Curve", "curve", "reopen"]

"""`Simulation`: paths that the caller steps, reads and changes."""

from gpusticky.studies.simulation.simulation import Simulation

__all__ = ["Simulation"]

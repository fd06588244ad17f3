"""The solvers for one component."""

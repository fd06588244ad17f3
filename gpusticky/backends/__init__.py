"""Samplers that turn a range of path indices into sums or trajectories."""

"""Intervals for a mean, at one step size or to a tolerance."""

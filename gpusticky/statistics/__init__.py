"""Exact sums, intervals, the fit of an order, and extrapolation. Pure functions and values."""

"""Whole commands on each kind of problem, held to values that are known apart from this package."""

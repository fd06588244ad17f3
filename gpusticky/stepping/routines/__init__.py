"""The formulas that are written twice: here in NumPy, and under the same names in `kernels/`."""

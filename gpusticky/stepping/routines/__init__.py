"""The formulas that are written twice: here in NumPy, and under the same names in `kernels/`.

The constants and the `Packed` classes that both sides need are declared here alone. `backends/shared.py` writes them
as C++.
"""

"""The reference for one component between fixed walls, by spectral elements."""

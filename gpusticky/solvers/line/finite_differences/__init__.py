"""The reference for one component, for what spectral elements cannot take or cannot afford."""

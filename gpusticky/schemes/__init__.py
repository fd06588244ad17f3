"""How a path takes a step: one module for each scheme, and when a step size or a precision will do."""

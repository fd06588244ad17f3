"""The life of a sampled run: its workers, its folder, and the solvers beside it."""

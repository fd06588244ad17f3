"""What the commands share: reading options, the life of a run, and checks against the solvers."""

"""What can be checked and bounded on a grid, for a problem in one component."""

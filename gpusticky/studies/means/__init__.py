"""What the commands that take means share: a run at one step size or to a tolerance, and the plan of a dry run."""

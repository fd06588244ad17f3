"""Parameters that get their values at run time, one for all paths or one for each."""

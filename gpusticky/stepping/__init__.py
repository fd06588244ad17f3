"""One step of a path as trees: its named rows and random numbers, and the moves that make it up."""

"""One module or folder for each command: its function, its result, its table and its plot."""

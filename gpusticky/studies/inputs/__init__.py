"""Reading a command's options into checked values."""

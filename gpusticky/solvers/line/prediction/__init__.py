"""What a scheme would give with infinitely many paths, in one component."""

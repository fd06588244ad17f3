"""Text to tree, and tree to NumPy or C++. It knows nothing of walls."""

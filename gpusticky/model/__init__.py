"""What is simulated: expressions, the problem, the boundary layer and valid step sizes."""

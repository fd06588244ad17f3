"""A drift from your own Python function, set as a parameter between steps.

Here it pulls each path toward the mean of them all, which no expression in one path could do.
"""

import numpy as np

import gpusticky

PATHS = 100_000
STEPS = 256


def drift(x):
    return x.mean() - x


problem = gpusticky.Problem(drift="b", kappa=0.5, x0=0.2, param={"b": 0})
run = gpusticky.Simulation(problem, h=1 / STEPS, paths=PATHS, scheme="bridge")
times = []
means = []
for _ in range(STEPS):
    x = run.x[:, 0]
    times.append(run.t)
    means.append(x.mean())
    run.set(param={"b": drift(x)})
    run.advance(steps=1)
times.append(run.t)
means.append(run.x.mean())

# Once the mean is known as a function of time, the backward equation gives the same answer.
known = problem.replace(drift="m(t) - x", table={"m": {"x": times[::16], "y": means[::16]}}, param={})
exact = gpusticky.reference(known, observable="x == 0").value
stuck = run.on_walls.mean()
error = np.sqrt(stuck * (1 - stuck) / PATHS)
print(f"At t = {run.t:g}, {stuck:.4f} ± {error:.4f} of the paths are on the wall. The reference is {exact:.4f}.")
assert abs(stuck - exact) < 4 * error

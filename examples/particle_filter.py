"""A particle filter for a sticky process that is seen through noise, held to the exact filter on a grid.

A rate X sticks at 0, and every quarter we see X plus a normal error. How likely is it to be at 0 now?
"""

import numpy as np
from scipy.linalg import expm

import gpusticky

PARTICLES = 100_000
NOISE = 0.2  # the standard deviation of an observation
SPACING = 0.25  # between observations
COUNT = 12

problem = gpusticky.Problem(drift="0.2 - x", sigma=0.5, kappa=0.3, upper=3, x0=0.3, time=SPACING * COUNT)
rng = np.random.default_rng(1)
truth = gpusticky.paths(problem, h=1 / 256, paths=1, every=64, seed=4, scheme="bridge").x[0, 1:]
observations = truth + NOISE * rng.normal(size=COUNT)


def likelihood(seen, x):
    return np.exp(-0.5 * ((seen - x) / NOISE) ** 2)


def particle_filter():
    """After each observation, the chance of being on the wall and the mean."""
    run = gpusticky.Simulation(problem, h=1 / 256, paths=PARTICLES, seed=1, scheme="bridge")
    for seen in observations:
        run.advance(to=run.t + SPACING)
        x = run.x[:, 0]
        weights = likelihood(seen, x)
        weights /= weights.sum()
        yield weights @ (x == 0), weights @ x
        run.select(rng.choice(PARTICLES, PARTICLES, p=weights))


def grid_filter(cells=300):
    """The same, for a Markov chain on a fine grid. A node's mass is its cell's width, and on the wall κ more."""
    x = np.linspace(0, problem.upper, cells + 1)
    dx = x[1]
    masses = np.full(x.size, dx)
    masses[[0, -1]] = problem.kappa + dx / 2, dx / 2
    middles = x[:-1] + dx / 2
    diffusion = 0.5**2 / 2
    drift = 0.2 - middles
    up = (diffusion / dx + drift / 2) / masses[:-1]
    down = (diffusion / dx - drift / 2) / masses[1:]
    generator = np.diag(up, 1) + np.diag(down, -1)
    generator -= np.diag(generator.sum(axis=1))
    transition = expm(SPACING * generator)

    law = np.isclose(x, problem.x0).astype(float)
    for seen in observations:
        law = (law @ transition) * likelihood(seen, x)
        law /= law.sum()
        yield law[0] * problem.kappa / masses[0], law @ x


sampled = np.array(list(particle_filter()))
exact = np.array(list(grid_filter()))
print("   t    seen   P(at 0)   exact     mean   exact")
for index, seen in enumerate(observations):
    t = SPACING * (index + 1)
    print(f"{t:4.2f} {seen:7.3f} {sampled[index, 0]:9.3f} {exact[index, 0]:7.3f}", end=" ")
    print(f"{sampled[index, 1]:8.3f} {exact[index, 1]:7.3f}")
worst = np.abs(sampled - exact).max()
print(f"The largest difference is {worst:.4f}.")
assert worst < 0.01

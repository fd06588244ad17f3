"""The chance that a neutral allele is fixed by T, in the Wright-Fisher diffusion."""

import math

from scipy.special import hyp2f1

import gpusticky

SHARE, TIME = 0.3, 1


def kimura() -> float:
    terms = (
        (-1) ** i * (2 * i + 1) * hyp2f1(1 - i, i + 2, 2, SHARE) * math.exp(-i * (i + 1) * TIME / 2)
        for i in range(1, 20)
    )
    return SHARE + SHARE * (1 - SHARE) * sum(terms)


fixed = gpusticky.estimate(sigma="sqrt(x*(1 - x))", upper=1, x0=SHARE, time=TIME, observable="x == 1", tolerance=2e-3)
print(f"sampled      {fixed.low:.4f} to {fixed.high:.4f}")
print(f"reference    {fixed.reference.value:.8f}")
print(f"closed form  {kimura():.8f}")

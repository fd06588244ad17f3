"""A down-and-out call under Black and Scholes, with no interest. A barrier is a wall that absorbs."""

import math
from statistics import NormalDist

import gpusticky

SPOT, STRIKE, BARRIER, VOLATILITY = 100, 100, 80, 0.3


def call(spot: float) -> float:
    d = math.log(spot / STRIKE) / VOLATILITY + VOLATILITY / 2
    return spot * NormalDist().cdf(d) - STRIKE * NormalDist().cdf(d - VOLATILITY)


option = gpusticky.estimate(
    sigma=f"{VOLATILITY}*x", x0=SPOT, lower=BARRIER, kappa="inf", observable=f"max(x - {STRIKE}, 0)", tolerance="0.2%"
)
print(f"sampled      {option.low:.4f} to {option.high:.4f}")
print(f"reference    {option.reference.value:.8f}")
print(f"closed form  {call(SPOT) - SPOT / BARRIER * call(BARRIER**2 / SPOT):.8f}")

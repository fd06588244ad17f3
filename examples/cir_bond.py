"""A zero-coupon bond under Cox, Ingersoll and Ross. Feller's condition fails, so the rate reaches zero."""

import math

import gpusticky

SPEED, LEVEL, VOLATILITY, RATE, YEARS = 0.1, 0.042, 0.3, 0.02, 5


def price() -> float:
    root = math.sqrt(SPEED**2 + 2 * VOLATILITY**2)
    growth = math.expm1(root * YEARS)
    below = (root + SPEED) * growth + 2 * root
    factor = (2 * root * math.exp((SPEED + root) * YEARS / 2) / below) ** (2 * SPEED * LEVEL / VOLATILITY**2)
    return factor * math.exp(-2 * growth / below * RATE)


bond = gpusticky.estimate(
    drift=f"{SPEED}*({LEVEL} - x)",
    sigma=f"{VOLATILITY}*sqrt(x)",
    x0=RATE,
    time=YEARS,
    observable=1,
    discount="x",
    tolerance=2e-4,
)
print(f"sampled      {bond.low:.5f} to {bond.high:.5f}")
print(f"reference    {bond.reference.value:.8f}")
print(f"closed form  {price():.8f}")

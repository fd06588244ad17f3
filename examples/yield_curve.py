"""Zero-coupon yields under a Vasicek short rate that sticks at zero, for three degrees of stickiness."""

import math

import gpusticky

print("years  " + "".join(f"{title:>20}" for title in ("reflecting", "kappa 0.02", "kappa 0.2", "0.02, sampled")))
for years in (1, 2, 5, 10):
    prices = [gpusticky.reference("short-rate", time=years, kappa=kappa).value for kappa in (0, 0.02, 0.2)]
    cells = [f"{-math.log(price) / years:.3%}" for price in prices]
    bond = gpusticky.estimate("short-rate", time=years, h=1 / 256, paths=100_000)
    cells.append(f"{-math.log(bond.mean) / years:.3%} +- {bond.stderr / bond.mean / years:.3%}")
    print(f"{years:<7}" + "".join(f"{cell:>20}" for cell in cells))

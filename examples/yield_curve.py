"""Zero-coupon yields under a Vasicek short rate that sticks at zero, for three degrees of stickiness."""

import numpy as np

import gpusticky

YEARS = np.array([1, 2, 5, 10])

print("kappa" + "".join(f"{f'{years} y':>22}" for years in YEARS))
for kappa in (0, 0.02, 0.2):
    (bonds,) = gpusticky.curve("short-rate", kappa=kappa, at=YEARS, h=1 / 256, paths=200_000).curves
    sampled, true = -np.log([bonds.mean, bonds.reference]) / YEARS
    print(f"{kappa:<5}" + "".join(f"{f'{a:.3%} ({b:.3%})':>22}" for a, b in zip(sampled, true, strict=True)))

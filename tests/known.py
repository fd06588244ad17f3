"""Values found independently of this package.

`true` is from Chebyshev collocation, good to 5e-9. `scheme` gives the scheme's own value for a number of
steps, from a cubic spline on 8,000 points, good to 2e-8.
"""

from typing import NamedTuple


class Known(NamedTuple):
    options: dict
    true: float
    scheme: dict


KNOWN = {
    "sbm-1": Known(
        {"kappa": 1, "upper": 2},
        0.312299253,
        {64: 0.313128824, 128: 0.312744018, 256: 0.312532724, 512: 0.312420039, 1024: 0.312361112},
    ),
    "sbm-10": Known(
        {"kappa": 10, "upper": 2},
        0.046341786,
        {32: 0.046441454, 64: 0.046396386, 128: 0.046370857, 256: 0.046356968, 512: 0.04634961},
    ),
    "diffusion-a": Known(
        {"drift": "2+sin(x)", "sigma": "0.5+x", "kappa": 4, "upper": 4},
        0.430628167,
        {128: 0.38317227, 256: 0.405250815, 512: 0.417501243, 1024: 0.423960378, 2048: 0.427271966},
    ),
    "diffusion-b": Known(
        {"drift": "2+sin(x)", "sigma": "2+x", "kappa": 1, "upper": 4},
        1.263706551,
        {128: 1.27121486, 256: 1.267317403, 512: 1.265460575, 1024: 1.264565317, 2048: 1.264129485},
    ),
    "diffusion-c": Known(
        {"drift": "-1+sin(x)", "sigma": "2+x", "kappa": 1, "upper": 4},
        0.59719592,
        {128: 0.599174279, 256: 0.598154568, 512: 0.597669041, 1024: 0.597431597, 2048: 0.597313802},
    ),
    "diffusion-d": Known(
        {"drift": "-2+sin(x)", "sigma": "0.5+x", "kappa": 4, "upper": 4},
        0.001668536,
        {1024: 0.001676353, 2048: 0.001673332, 4096: 0.001671302, 8192: 0.001670073},
    ),
    "half-line": Known({"kappa": 1}, 0.321041145, {64: 0.321604489, 256: 0.321202867}),
    "reflecting": Known({"kappa": 0, "upper": 2}, 0.763950331, {64: 0.765079118, 256: 0.764231486}),
    "atom": Known({"kappa": 1, "upper": 2, "observable": "x == 0"}, 0.523175834, {128: 0.522724831, 512: 0.523056853}),
    "time-at-zero": Known(
        {"kappa": 1, "upper": 2, "observable": "0", "running": "x == 0"},
        0.642084068,
        {128: 0.642695191, 512: 0.642252209},
    ),
    "two-sticky-walls": Known(
        {"drift": "0.5-x", "sigma": "0.8+0.2*x", "kappa": 0.5, "upper": 1.5, "x0": 0.4, "upper_kappa": 2},
        0.51505064,
        {64: 0.517708844, 256: 0.515686233},
    ),
    "absorbed-by-T": Known({"kappa": 1, "upper": 1, "observable": "x == 1", "upper_kappa": "inf"}, 0.227473617, {}),
    "short-rate": Known(
        {
            "drift": "0.45*(0.03-x)",
            "sigma": "0.02",
            "kappa": 0.02,
            "time": 5,
            "x0": 0.001,
            "observable": "1",
            "discount": "x",
        },
        0.920363195,
        {64: 0.919521833, 256: 0.920147477},
    ),
}

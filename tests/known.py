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


class Wider(NamedTuple):
    """`true` has a value for each observable. Those of one component, and Heston's, are closed forms or collocation,
    good to 1e-8. The other systems' are from collocation on the rectangle, good to 1e-5.
    """

    options: dict
    true: dict


WIDER = {
    "no-wall": Wider(
        {"drift": "22.212*(0.025 - x)", "sigma": 0.952, "x0": 0.00175, "lower": "none", "discount": "x"},
        {"1": 0.977167873},
    ),
    "passage": Wider(
        {"drift": 0.3, "sigma": 0.8, "x0": -0.5, "lower": "none", "upper": 0.5, "upper_kappa": "inf", "time": 2},
        {"x == 0.5": 0.562675603},
    ),
    "cir-bond": Wider(
        {"drift": "0.1*(0.042 - x)", "sigma": "0.3*sqrt(x)", "x0": 0.02, "time": 5, "discount": "x"}, {"1": 0.903781498}
    ),
    "lognormal": Wider({"sigma": "0.3*x", "x0": 100}, {"max(x - 100, 0)": 11.923538474}),
    "fixation": Wider(
        {"sigma": "sqrt(x*(1 - x))", "upper": 1, "x0": 0.3}, {"x == 1": 0.08931264, "x*(1 - x)": 0.077254683}
    ),
    "clock": Wider({"sigma": "sqrt(1 + t)"}, {"x == 0": 0.467161277}),
    "seasons": Wider(
        {"drift": "sin(6*t) - x", "sigma": "1 + 0.5*t", "kappa": 0.5, "upper": 3, "x0": 0.2},
        {"x": 0.382111962, "x == 0": 0.375551625},
    ),
}
SYSTEMS = {
    "own-dynamics": Wider(
        {
            "state": {
                "x": {"drift": "0.5 - x", "lower": 0, "kappa": 1, "upper": 3},
                "y": {"drift": "3*(x == 0) - 1 - y", "sigma": "0.7 + (x == 0)", "lower": -2, "upper": 3},
            }
        },
        {"y": 0.454903, "y*y": 1.204187, "x*y": -0.011679},
    ),
    "mutual": Wider(
        {
            "state": {
                "x": {"drift": "-(y == 0)", "sigma": "1 - 0.5*(y == 0)", "lower": 0, "kappa": 1, "upper": 3},
                "y": {"drift": "(x == 0) - 0.5", "sigma": "0.7 + 0.6*(x == 0)", "lower": 0, "kappa": 0.5, "upper": 3},
            }
        },
        {"x": 0.180153, "y": 0.670182, "(x == 0)*(y == 0)": 0.169997},
    ),
    "correlated": Wider(
        {
            "state": {
                "x": {"drift": "0.5 - x", "lower": 0, "kappa": 1, "upper": 3},
                "y": {"drift": "-y", "lower": -6, "upper": 6},
            },
            "correlation": 0.8,
        },
        {"y*y": 0.432332, "x*y": 0.153357, "(x == 0)*y": -0.121647},
    ),
    "corner": Wider(
        {
            "state": {"x": {"lower": 0, "kappa": 1, "upper": 3}, "y": {"lower": 0, "kappa": 0.5, "upper": 3}},
            "correlation": 0.7,
        },
        {"x*y": 0.264431, "(x == 0)*(y == 0)": 0.21818, "(x == 0)*y": 0.171036},
    ),
    "everything": Wider(
        {
            "state": {
                "x": {"drift": "-(y == 0)", "sigma": "1 - 0.5*(y == 0)", "lower": 0, "kappa": 1, "upper": 3},
                "y": {"drift": "(x == 0) - 0.5", "sigma": "0.7 + 0.6*(x == 0)", "lower": 0, "kappa": 0.5, "upper": 3},
            },
            "correlation": -0.5,
        },
        {"x": 0.16355, "y": 0.67412, "(x == 0)*(y == 0)": 0.157664, "x*y": 0.080812},
    ),
    "varying-kappa": Wider(
        {
            "state": {
                "x": {"drift": "-x", "lower": 0, "kappa": "exp(-y/2)", "upper": 3},
                "y": {"drift": "-y", "lower": -5, "upper": 5},
            },
            "correlation": 0.4,
        },
        {"x": 0.202276, "(x == 0)": 0.585967, "(x == 0)*y": -0.092934},
    ),
    "heston": Wider(
        {
            "state": {
                "v": {"drift": "0.5*(0.04 - v)", "sigma": "1*sqrt(v)", "x0": 0.04, "lower": 0},
                "z": {"drift": "-v/2", "sigma": "sqrt(v)"},
            },
            "correlation": -0.9,
        },
        {"max(100*exp(z) - 100, 0)": 4.403384204},
    ),
}

"""Named problems: the paper's six experiments, and a short-rate model."""

from __future__ import annotations

from typing import Any, NamedTuple

PRESETS: dict[str, dict[str, Any]] = {
    "sbm-1": {"drift": "0", "sigma": "1", "kappa": 1, "upper": 2, "h": "1/64..1/1024"},
    "sbm-10": {"drift": "0", "sigma": "1", "kappa": 10, "upper": 2, "h": "1/32..1/512", "fit_last": 3},
    "diffusion-a": {"drift": "2+sin(x)", "sigma": "0.5+x", "kappa": 4, "upper": 4, "h": "1/128..1/2048"},
    "diffusion-b": {"drift": "2+sin(x)", "sigma": "2+x", "kappa": 1, "upper": 4, "h": "1/128..1/2048"},
    "diffusion-c": {"drift": "-1+sin(x)", "sigma": "2+x", "kappa": 1, "upper": 4, "h": "1/128..1/2048"},
    "diffusion-d": {
        "drift": "-2+sin(x)",
        "sigma": "0.5+x",
        "kappa": 4,
        "upper": 4,
        "h": "1/1024..1/8192",
        "fit_last": 2,
    },
    "short-rate": {
        "drift": "0.45*(0.03-x)",
        "sigma": "0.02",
        "kappa": 0.02,
        "x0": 0.001,
        "time": 5,
        "observable": "1",
        "discount": "x",
        "h": "1/16..1/256",
    },
}


class Published(NamedTuple):
    """One experiment of Jiang and Holmes-Cerfon, arXiv:2606.27259."""

    paths: int  # at the coarsest h; the paper multiplies it by 4 at each halving
    slope: float
    noise: float  # about one standard error of that slope, at those path counts


PUBLISHED = {
    "sbm-1": Published(200_000_000, 0.956615, 0.02),
    "sbm-10": Published(800_000_000, 1.011378, 0.06),
    "diffusion-a": Published(50_000_000, 0.954162, 0.001),
    "diffusion-b": Published(50_000_000, 1.026675, 0.01),
    "diffusion-c": Published(50_000_000, 1.010317, 0.03),
    "diffusion-d": Published(1_000_000_000, 0.907653, 0.15),
}

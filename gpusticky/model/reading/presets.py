"""Named problems: the paper's six experiments, and a short-rate model."""

from __future__ import annotations

from typing import Any, NamedTuple


def _experiment(drift: str, sigma: str, kappa: float, upper: float, h: str, **more: Any) -> dict[str, Any]:
    return {"drift": drift, "sigma": sigma, "kappa": kappa, "upper": upper, "h": h, **more}


PRESETS: dict[str, dict[str, Any]] = {
    "sbm-1": _experiment("0", "1", 1, 2, "1/64..1/1024"),
    "sbm-10": _experiment("0", "1", 10, 2, "1/32..1/512", fit_last=3),
    "diffusion-a": _experiment("2+sin(x)", "0.5+x", 4, 4, "1/128..1/2048"),
    "diffusion-b": _experiment("2+sin(x)", "2+x", 1, 4, "1/128..1/2048"),
    "diffusion-c": _experiment("-1+sin(x)", "2+x", 1, 4, "1/128..1/2048"),
    "diffusion-d": _experiment("-2+sin(x)", "0.5+x", 4, 4, "1/1024..1/8192", fit_last=2),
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

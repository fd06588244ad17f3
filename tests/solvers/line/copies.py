"""Random problems between fixed walls, each with a copy that only finite differences can solve."""

import numpy as np


def _pick(generator, *choices):
    return choices[generator.integers(len(choices))]


def problem_and_copy(seed):
    """The copy is the same process in y = side·x + c(t). Its walls have names, and those that absorb may be stops."""
    generator = np.random.default_rng(seed)
    a, b, c, d = np.round(generator.uniform(0.2, 1.4, 4), 3)
    drift = _pick(
        generator, "0", f"{a} - X", f"-{3 * a}", f"sin(5*t) - {a}*X", f"where(X > {b}, -2, 1)", f"abs(X - {c})"
    )
    sigma = _pick(
        generator, "1", f"{b}", f"1 + {a}*X/3", f"where(X > {c}, 0.5, 1)", "1 + t", f"where(t < {d}/2, 1, 0.4)"
    )
    observable = _pick(generator, "X", "X^2", f"X > {d}", f"max(X - {a}, 0)", "cos(3*X)", "ON", f"abs(X - {b}) < 0.05")
    running = _pick(generator, "0", "0", "ON", f"X < {a}", "t*X")
    discount = _pick(generator, "0", "0", "X", f"3*(X > {b})", "2*ON")
    kappa = _pick(generator, 0.05, 0.5, 3, "inf", "0.2 + t")
    upper = _pick(generator, None, 1.5, 2.5)
    upper_kappa = _pick(generator, 0, 0.3, "inf")
    x0 = _pick(generator, 0, 0.01, 0.4, 1.1)
    time = _pick(generator, 0.05, 1, 1, 3)
    shift, speed = _pick(
        generator, ("0", "0"), ("t", "1"), ("-2*t", "-2"), ("0.3*sin(4*t)", "1.2*cos(4*t)"), ("t^2/2", "t")
    )
    side = _pick(generator, 1, -1)
    texts = {"drift": drift, "sigma": sigma, "observable": observable, "running": running, "discount": discount}

    problem = {key: text.replace("X", "x").replace("ON", "(x == 0)") for key, text in texts.items()}
    problem |= {"kappa": kappa, "x0": x0, "time": time}
    x = f"({side}*(x - ({shift})))"
    copy = {key: text.replace("X", x).replace("ON", "bed") for key, text in texts.items()}
    copy["drift"] = f"{side}*({copy['drift']}) + {speed}"
    copy |= {"lower": "none", "x0": side * x0, "time": time, "wall": {"bed": {"inside": f"{x} > 0", "kappa": kappa}}}
    if upper:
        problem |= {"upper": upper, "upper_kappa": upper_kappa}
        if upper_kappa == "inf" and running == discount == "0":
            copy["stop"] = f"{x} >= {upper}"
        else:
            copy["wall"]["lid"] = {"inside": f"{x} < {upper}", "kappa": upper_kappa}
    return problem, copy

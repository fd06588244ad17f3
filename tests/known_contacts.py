"""Independent values for walls of any shape, particles and wider models: by name, the options and each true value."""

CONTACTS = {
    "disc": (
        {
            "time": 0.25,
            "state": {
                "x": {"x0": 0.6, "sigma": "sqrt(2*where(rim, 0, 1))"},
                "y": {"x0": 0.0, "sigma": "sqrt(2*where(rim, 0, 1))"},
            },
            "wall": {"rim": {"inside": "x^2 + y^2 < 1", "kappa": 1}},
        },
        {"x": 0.5206214, "x^2 + y^2": 0.7685515, "rim": 0.5858403},
    ),
    "disc-sliding": (
        {
            "time": 0.25,
            "state": {
                "x": {"x0": 0.6, "sigma": "sqrt(2*where(rim, 3, 1))"},
                "y": {"x0": 0.0, "sigma": "sqrt(2*where(rim, 3, 1))"},
            },
            "wall": {"rim": {"inside": "x^2 + y^2 < 1", "kappa": 0.4}},
        },
        {"x": 0.3326593, "x^2 + y^2": 0.6927953, "rim": 0.414375},
    ),
    "disc-reflecting": (
        {
            "time": 0.25,
            "state": {"x": {"x0": 0.6, "sigma": "sqrt(2*1)"}, "y": {"x0": 0.0, "sigma": "sqrt(2*1)"}},
            "wall": {"rim": {"inside": "x^2 + y^2 < 1", "kappa": 0}},
        },
        {"x": 0.2909925, "x^2 + y^2": 0.4990338},
    ),
    "ellipse-at-rest": (
        {
            "time": 8,
            "state": {"x": {"sigma": "sqrt(2)"}, "y": {"sigma": "sqrt(2)"}},
            "wall": {"rim": {"inside": "(x/2)^2 + y^2 < 1", "kappa": 0.5}},
        },
        {"rim": 0.4353416},
    ),
    "triangle-at-rest": (
        {
            "time": 6,
            "state": {"x": {"x0": 0.3}, "y": {"x0": 0.3}},
            "wall": {
                "left": {"inside": "x > 0", "kappa": 0.3},
                "base": {"inside": "y > 0", "kappa": 0.3},
                "slope": {"inside": "x + y < 1", "kappa": 0.3},
            },
        },
        {"slope": 0.3632354, "base*slope": 0.0681066},
    ),
    "two-sided": (
        {
            "lower": "none",
            "drift": "1 - x",
            "sigma": 1,
            "x0": -0.3,
            "wall": {"spot": {"at": "x == 0", "kappa": 0.8, "skew": 0.7}},
        },
        {"x": 0.4254051, "spot": 0.2488933},
    ),
    "partly-absorbing": (
        {
            "lower": "none",
            "drift": "-x",
            "sigma": 1,
            "x0": 0.4,
            "wall": {"bed": {"inside": "x > 0", "reactivity": 1.5}},
        },
        {"bed": 0.6147083},
    ),
    "closing-bound": (
        {"lower": "none", "drift": 0.3, "wall": {"bound": {"inside": "x < 1.2 - 0.5*t", "kappa": "inf"}}},
        {"bound": 0.499756},
    ),
    "race": (
        {"time": "inf", "stop": "x >= 1 or y >= 1", "state": {"x": {"drift": 1.5}, "y": {"drift": 1}}},
        {"x > y": 0.603976, "t": 0.4573332},
    ),
    "membrane-to-centre": (
        {
            "time": "inf",
            "stop": "x^2 + y^2 <= 0.3^2",
            "state": {"x": {"x0": 1, "sigma": "sqrt(2)"}, "y": {"x0": 0, "sigma": "sqrt(2)"}},
            "wall": {"rim": {"inside": "x^2 + y^2 < 1", "kappa": 0.5}},
        },
        {"t": 0.9764728},
    ),
    "oblique": (
        {"state": {"x": {"x0": 0}, "y": {"x0": 0}}, "wall": {"base": {"inside": "y > 0", "push": {"x": 0.5, "y": 1}}}},
        {"x": 0.3989423},
    ),
    "dimer-3d": (
        {"time": 0.5, "particles": {"count": 2, "dimension": 3, "kappa": 1, "start": [[0, 0, 0], [1, 0, 0]]}},
        {"bonds": 0.2162429, "distance(0, 1)": 2.0960053},
    ),
    "trimer-2d": (
        {
            "time": 0.16,
            "particles": {
                "count": 3,
                "dimension": 2,
                "kappa": 0.5,
                "links": "chain",
                "start": [[1, 0], [0, 0], [-0.5, 0.866025403784]],
            },
        },
        {"bonded(0, 2)": 0.1356288, "distance(0, 2)": 1.6146678},
    ),
    "trimer-3d": (
        {
            "time": 0.16,
            "particles": {
                "count": 3,
                "dimension": 3,
                "kappa": 0.5,
                "links": "chain",
                "start": [[1, 0, 0], [0, 0, 0], [-0.5, 0.866025403784, 0]],
            },
        },
        {"bonded(0, 2)": 0.1605155, "distance(0, 2)": 1.5174865},
    ),
    "trimer-at-rest": (
        {"time": 6, "average_from": 2, "particles": {"count": 3, "kappa": 1, "links": "chain", "diffusion": 1}},
        {"bonded(0, 2)": 0.4},
    ),
    "rods-at-rest": (
        {
            "time": 100.0,
            "average_from": 60.0,
            "particles": {
                "count": 3,
                "dimension": 1,
                "kappa": 1,
                "energy": "1*distance(0, 2)",
                "start": [[0], [1], [2]],
            },
        },
        {"bonds == 2": 0.25},
    ),
    "chain-of-six": (
        {"time": 12, "average_from": 4, "particles": {"count": 6, "links": "chain", "kappa": 2}},
        {"bonds": 9.7764},
    ),
    "random-drift-and-start": (
        {
            "time": 4,
            "state": {
                "x": {
                    "drift": "v",
                    "x0": "uniform(0.3, 0.7)",
                    "lower": 0,
                    "kappa": "inf",
                    "upper": 1,
                    "upper-kappa": "inf",
                },
                "v": {"sigma": 0, "x0": "normal(1, 1.5)"},
            },
        },
        {"x == 1": 0.6645962},
    ),
    "extremes": ({"lower": "none", "drift": 0.3}, {"highest(x)": 0.9597993, "x - lowest(x)": 0.9597993}),
    "stepped-rate": (
        {
            "lower": "none",
            "time": 5,
            "discount": "rate(t)",
            "table": {"rate": {"x": [0, 0.37, 2.2], "y": [0.02, 0.08, 0.04], "between": "steps"}},
        },
        {"x^2/5": 0.7665924},
    ),
    "bessel": ({"drift": "0.5/x", "kappa": 0, "x0": 0}, {"x^2": 2.0}),
}

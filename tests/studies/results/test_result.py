"""What every result can do: print, and draw itself."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import gpusticky
from tests.known import SYSTEMS

MUTUAL = SYSTEMS["mutual"]


def test_results_print_and_plot_in_a_notebook():
    small = {"h": 1 / 16, "paths": 2000, "name": "<b>$\\oops$"}
    results = [
        function(**small) for function in (gpusticky.sweep, gpusticky.estimate, gpusticky.paths, gpusticky.density)
    ]
    for result in [*results, gpusticky.reference(name=small["name"]), gpusticky.sweep(**small, dry_run=True)]:
        assert small["name"] in repr(result)
        assert "&lt;b&gt;" in result._repr_html_() and "<b>" not in result._repr_html_()
        assert result.plot()._repr_png_().startswith(b"\x89PNG")


@pytest.mark.filterwarnings("ignore:h = .* is coarse")
@pytest.mark.parametrize("command", ["estimate", "curve", "sweep", "paths", "density"])
@pytest.mark.parametrize("problem", [{}, MUTUAL.options], ids=["one", "system"])
def test_a_result_draws_into_given_axes_and_is_a_table_in_a_notebook(command, problem):
    asked = {} if command in ("paths", "density") else {"observable": "x"}
    h = "1/8..1/32" if command == "sweep" else 1 / 64
    result = getattr(gpusticky, command)(**problem, **asked, h=h, paths=2000, backend="numpy")
    figure = Figure()
    axes = figure.subplots()
    assert result.plot(ax=axes) is figure and axes.has_data() and axes.get_xlabel()
    assert "<table" in result._repr_html_()


def test_a_reference_is_drawn_over_the_starts():
    found = gpusticky.reference(kappa=1, upper=2, observable="x")
    x, u = found.plot().axes[0].lines[0].get_data()
    assert np.interp(1.0, x, u) == pytest.approx(gpusticky.reference(kappa=1, upper=2, x0=1).value, abs=1e-3)

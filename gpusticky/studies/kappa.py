"""The stickiness κ that stands for a short-range well."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from gpusticky.errors import InputError, Warnings, quoted
from gpusticky.expressions.features import breakpoints
from gpusticky.expressions.numbers import positive, real, whole
from gpusticky.expressions.operations import Array
from gpusticky.expressions.parser import parse
from gpusticky.expressions.tree import Node, X, constant
from gpusticky.model.reading.params import read_params
from gpusticky.options import Number

_WELLS = {
    "morse": "depth*(exp(-2*(r - d)/width) - 2*exp(-(r - d)/width))",
    "square": "-depth*(d <= r < d + width)",
}
_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(16)
# The edges of the panels, in diameters from contact. They are geometric, so a well of any width gets many.
_OFFSETS = np.append(0, np.geomspace(1e-9, 1e3, 1200))
_DEEPEST_CORE = 0.5  # in diameters inside contact: how far a soft core is looked for
_CORE_ENERGY = 30  # in kT: exp(−30) is 1e-13, so nothing deeper counts

# An integral with more than this share of its size beyond so many diameters is taken to diverge.
_FAR = 100
_MOST_FAR_SHARE = 1e-3
# A well with more than this share beyond so many diameters from contact is not short.
_SHORT = 0.2
_MOST_LONG_SHARE = 0.05


def kappa_from_well(
    well: str,
    *,
    depth: Number | None = None,
    width: Number | None = None,
    diameter: Number = 1.0,
    dimension: Number = 3,
    param: Mapping[str, Number] | None = None,
) -> float:
    """The κ with the same second virial coefficient as a short-range well V, in units of kT.

    With d the diameter and n the dimension, κ = ∫ (exp(−V) − 1[r > d]) (r/d)ⁿ⁻¹ dr. The part inside d counts only
    for a soft core: one whose V rises above 30 there, as Morse's does. Otherwise the core is taken to be hard.

    Parameters
    ----------
    well : str
        "morse", "square", or an expression in r and d.
    depth : float
        Of a named well, in units of kT.
    width : float
        Of a named well. For Morse's it is d over the range parameter.
    diameter : float
        The distance d at which the particles touch.
    dimension : int
        1, 2 or 3. Give 1 for a flat wall.
    param : dict
        Constants for an expression.

    Returns
    -------
    float
        κ, a length.

    Examples
    --------
    >>> import gpusticky
    >>> round(gpusticky.kappa_from_well("square", depth=5, width=0.01), 3)
    1.489
    >>> round(gpusticky.kappa_from_well("morse", depth=5.022, width=1 / 60), 2)
    2.28
    """
    d = positive(diameter, "diameter")
    power = whole(dimension, "dimension", 1, 3) - 1
    numbers = read_params(param or {}) | {"d": d}
    text = _WELLS.get(str(well).strip().lower(), str(well))
    if text in _WELLS.values() and (depth is None or width is None):
        raise InputError(f"The {well} well needs a depth and a width.")
    if depth is not None:
        numbers["depth"] = real(depth, "depth")
    if width is not None:
        numbers["width"] = positive(width, "width")
    names = {name: constant(value) for name, value in numbers.items()}
    energy = parse(text, f"well {quoted(well)}", names | {"r": X})

    edges = _panel_edges(energy, d)
    parts = _panel_integrals(energy, edges, d, power)
    kappa = float(parts.sum())
    size = np.abs(parts).sum()
    far_size = np.abs(parts[edges[1:] > _FAR * d]).sum()
    long_size = np.abs(parts[edges[1:] > (1 + _SHORT) * d]).sum()

    if not (math.isfinite(kappa) and far_size <= _MOST_FAR_SHARE * size):
        raise InputError(f"well {quoted(well)} has no finite κ: it must be finite from r = d on, and die away fast.")
    if kappa < 0:
        raise InputError(f"well {quoted(well)} repels on the whole, so no κ stands for it. Give it as pair-energy.")
    if long_size > _MOST_LONG_SHARE * size:
        Warnings().add(f"Much of this well lies beyond {_SHORT:g} diameters, so a sticky bond is a rough model of it.")
    return kappa


def _panel_edges(energy: Node, d: float) -> Array:
    """From a soft core, or else from contact, outward. Each jump or kink of the energy is an edge."""
    edges = d * (1 + _OFFSETS)
    inward = d * (1 - _OFFSETS[_OFFSETS < _DEEPEST_CORE])
    in_core = inward[energy(inward) > _CORE_ENERGY]
    if in_core.size:
        core_radius = in_core[0]
        edges = np.union1d(inward[inward >= core_radius], edges)
    return np.union1d(edges, breakpoints(energy, edges))


def _panel_integrals(energy: Node, edges: Array, d: float, power: int) -> Array:
    """∫ (exp(−V) − 1[r > d]) (r/d)^power dr over each panel, by Gauss's rule."""
    half_widths = np.diff(edges)[:, None] / 2
    r = edges[:-1, None] + half_widths * (_GAUSS_NODES + 1)
    with np.errstate(all="ignore"):
        excess = np.expm1(-energy(r)) + (r < d)
        integrand = excess * (r / d) ** power
        return (integrand * half_widths) @ _GAUSS_WEIGHTS


def kappa_from_baxter(tau: Number, diameter: Number = 1.0) -> float:
    """The κ of Baxter's adhesive spheres, d/(12τ).

    Parameters
    ----------
    tau : float
        Baxter's stickiness parameter. A smaller one is stickier.
    diameter : float
        The distance d at which the particles touch.

    Returns
    -------
    float
        κ, a length.

    Examples
    --------
    >>> import gpusticky
    >>> gpusticky.kappa_from_baxter(0.125, diameter=3)
    2.0
    """
    return positive(diameter, "diameter") / (12 * positive(tau, "tau", infinite=True))

"""`report`: a result made again from the record in its folder, finished or not."""

from __future__ import annotations

from collections.abc import Callable

from gpusticky.engine.record import RECORD, Json, read_snapshot
from gpusticky.errors import InputError, RunError, note, quoted
from gpusticky.options import Place
from gpusticky.studies import curve, estimate
from gpusticky.studies.clusters import command as clusters
from gpusticky.studies.clusters.result import Clusters
from gpusticky.studies.density import command as density
from gpusticky.studies.density.result import Density
from gpusticky.studies.inputs.arguments import command
from gpusticky.studies.inputs.lookup import read_place
from gpusticky.studies.paper import command as paper
from gpusticky.studies.paper.result import Paper
from gpusticky.studies.results.result import write_folder
from gpusticky.studies.sweep import command as sweep
from gpusticky.studies.sweep.result import Sweep

Stored = Sweep | estimate.Estimate | curve.Curve | Density | Clusters | Paper
_READERS: dict[str, Callable[[Json], Stored]] = {
    "estimate": estimate.reopen,
    "curve": curve.reopen,
    "sweep": sweep.reopen,
    "density": density.reopen,
    "clusters": clusters.reopen,
    "paper": paper.reopen,
}


@command
def report(folder: Place) -> Stored:
    """The result of the run that wrote to `folder`, as far as it has got. It draws no paths.

    The folder's tables and plots are written again. It is safe while that run is still going.

    Returns
    -------
    Estimate, Curve, Sweep, Density, Clusters or Paper
        What the run itself gave.

    Examples
    --------
    >>> import gpusticky
    >>> first = gpusticky.estimate(h=1 / 16, paths=1000, out="run")
    >>> gpusticky.report("run").mean == first.mean
    True
    """
    place = read_place(folder, "The folder")
    stored = read_snapshot(place)
    if stored is None:
        raise InputError(f"{quoted(folder)} has no {RECORD}. Give a folder that was the --out of a run.")
    result = _READERS[stored["command"]](stored)
    try:
        write_folder(result, place)
    except RunError as error:
        note(str(error))
    return result

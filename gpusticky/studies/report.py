"""A result made again from the record in its folder, finished or not."""

from __future__ import annotations

from gpusticky.errors import InputError, RunError, Warnings, note, quoted
from gpusticky.model.problem import Problem
from gpusticky.running.record import RECORD, read_snapshot, restore
from gpusticky.running.run import Effort
from gpusticky.studies.density import Density, assemble_density, law_of
from gpusticky.studies.estimate import Estimate, assemble_estimate, single_work, truth_if_any
from gpusticky.studies.options import Place
from gpusticky.studies.paper import Paper, assemble_paper, paper_works, sample_paths
from gpusticky.studies.predictions import Predictions
from gpusticky.studies.request import read_place
from gpusticky.studies.result import write_files
from gpusticky.studies.session import State
from gpusticky.studies.sweep import Sweep, assemble_sweep, sweep_works, truths_of

_WORKS = {"sweep": sweep_works, "estimate": single_work, "density": single_work, "paper": paper_works}


def report(folder: Place) -> Sweep | Estimate | Density | Paper:
    """The result of the run that wrote to `folder`, as far as it has got. It draws no paths.

    The folder's tables and plots are written again. It is safe while that run is still going.
    """
    place = read_place(folder, "The folder")
    stored = read_snapshot(place)
    if stored is None:
        raise InputError(f"{quoted(folder)} has no {RECORD}. Give a folder that was the --out of a run.")
    problem = Problem(**stored["problem"]) if stored["problem"] else None
    state = State(stored["command"], problem, stored["settings"], Warnings(), effort=Effort(**stored["effort"]))
    for message in stored["warnings"]:
        state.warnings.add(message)
    state.works = _WORKS[state.command](state)
    for work, target in zip(state.works, stored["targets"], strict=True):
        work.paths = target["paths"]
    restore(stored, state.works)
    result = _assemble(state)
    try:
        write_files(result, place)
    except RunError as error:
        note(str(error))
    return result


def _assemble(state: State) -> Sweep | Estimate | Density | Paper:
    if state.command == "density":
        return assemble_density(state, law_of(state.works[0].job.problem))
    predictions = Predictions()
    if not state.settings.get("exact"):
        predictions.find(state.works)
    if state.command == "estimate":
        return assemble_estimate(state, truth_if_any(state), predictions)
    if state.command == "sweep":
        return assemble_sweep(state, truths_of(state), predictions)
    return assemble_paper(state, truths_of(state), predictions, sample_paths(state))

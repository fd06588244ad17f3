"""The census of a batch, and the shapes that are drawn."""

import signal
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import gpusticky
from gpusticky.backends import base, cuda
from gpusticky.backends.job import Batch
from gpusticky.backends.vectorised import NumpySampler
from gpusticky.studies.clusters import shapes
from tests.support import job_of, model_for

TRIMER = {"particles": {"count": 3, "links": "chain", "kappa": 1}, "time": 0.2, "observable": "bonds"}


def test_the_size_of_a_piece_changes_no_count(monkeypatch):
    options = {"particles": {"count": 3, "kappa": 1}, "time": 0.2, "h": 0.004, "paths": 60, "backend": "numpy"}
    whole = gpusticky.clusters(**options)
    monkeypatch.setattr(base, "_CENSUS_GRAPHS", 7)
    assert gpusticky.clusters(**options).clusters == whole.clusters and len(whole.clusters) > 2


def test_a_census_can_be_called_off_between_pieces(monkeypatch):
    stop, take_census, pieces = threading.Event(), base.take_census, []

    def take_one_piece(frames, kinds):
        pieces.append(len(frames))
        stop.set()
        return take_census(frames, kinds)

    monkeypatch.setattr(base, "_CENSUS_GRAPHS", 8)
    monkeypatch.setattr(base, "take_census", take_one_piece)
    with pytest.raises(base.Cancelled):
        NumpySampler().census(Batch(job_of(TRIMER, 50, frames=(1, 2)), 0, 40), stop)
    assert pieces == [4]


@pytest.mark.extended
def test_a_stopped_run_leaves_its_figure_to_report():
    def interrupt(progress):
        if progress.done and not sent:
            sent.append(signal.SIGTERM)
            signal.raise_signal(signal.SIGTERM)

    sent = []
    with pytest.raises(gpusticky.Interrupted) as raised:
        gpusticky.clusters(particles=TRIMER["particles"], time=0.2, h=0.004, paths=1e9, out="run", progress=interrupt)
    assert raised.value.result.clusters and not Path("run/clusters.png").exists()
    assert gpusticky.report("run").clusters == raised.value.result.clusters
    assert Path("run/clusters.png").exists()


@pytest.mark.usefixtures("cuda")
def test_the_frames_of_a_gpus_batch_are_small_on_the_host():
    job = job_of(TRIMER | {"particles": {"count": 20, "kappa": 1}}, 64)
    paths = cuda.CudaSampler(0).batch_size(replace(job, frames=tuple(range(1, 65))))
    assert job.graph_bytes == 24 and paths == 2**15


@pytest.mark.extended
@pytest.mark.usefixtures("cuda")
def test_a_gpu_counts_the_same_clusters():
    options = {"particles": {"count": 3, "kappa": 1}, "time": 0.04, "h": 0.004, "paths": 60, "precision": "float64"}
    ours, theirs = (gpusticky.clusters(**options, backend=backend).clusters for backend in ("cuda", "numpy"))
    assert ours == theirs and len(ours) > 1


@pytest.mark.parametrize(
    ("count", "dimension", "is_bonded"),
    [
        (2, 3, lambda i, j: False),
        (6, 3, lambda i, j: j - i != 3),
        (7, 2, lambda i, j: i == 0 or j - i in (1, 5)),
        (20, 1, lambda i, j: j - i == 1),
        (20, 2, lambda i, j: j - i <= 2),
        (20, 3, lambda i, j: j - i <= 3),
        (20, 3, lambda i, j: j - i == 1 and j % 5 > 0),
    ],
    ids=["two apart", "octahedron", "hexagon", "line", "strip", "tetrahelix", "four chains"],
)
def test_a_drawn_shape_has_its_bonds_and_no_others(count, dimension, is_bonded, monkeypatch):
    given = {"count": count, "dimension": dimension, "kappa": 1, "diameter": 2}
    particles = model_for(TRIMER | {"particles": given}).process.particles
    bonds = np.array([is_bonded(pair.first, pair.second) for pair in particles.pairs])
    total, evaluations = shapes._Misfit.total, []
    monkeypatch.setattr(shapes._Misfit, "total", lambda *given: evaluations.append(1) or total(*given))

    positions = shapes.shape_of(bonds, particles)
    distances = np.linalg.norm(particles.separations(positions, particles.pairs), axis=1) / 2
    assert np.all(np.abs(distances[bonds] - 1) < 0.05) and np.all(distances[~bonds] > 1.1)
    assert len(evaluations) < 600

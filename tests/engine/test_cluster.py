"""A real scheduler and worker processes, on the loopback address."""

import pickle
import socket
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, LocalCluster
from distributed.comm import CommClosedError

import gpusticky
from gpusticky import InputError, RunError, StickyWarning
from gpusticky.engine import remote
from gpusticky.engine.cluster import TASKS_PER_THREAD
from tests.known_contacts import CONTACTS
from tests.support import CORRELATED, scheduler_address, start_dask, wait_for

pytestmark = pytest.mark.extended

SMALL = {"upper": 2, "h": 1 / 16, "paths": 300_001, "precision": "float64"}


class Cluster:
    def __init__(self, exits):
        self.exits = exits
        self.scheduler = start_dask(exits, "scheduler", "--scheduler-file", "scheduler.json")
        self.address = scheduler_address("scheduler.json")
        self.client = exits.enter_context(Client(self.address, set_as_default=False, timeout=5))

    def add_worker(self, *arguments, **variables):
        return start_dask(self.exits, "worker", self.address, "--nthreads", 1, *arguments, **variables)


@pytest.fixture
def cluster():
    with ExitStack() as exits:
        yield Cluster(exits)


def test_workers_join_and_die_and_the_result_is_the_local_one(cluster):
    first = cluster.add_worker()
    options = {"upper": 2, "h": "1/64,1/128", "backend": "cpu"}
    paths = int(4 * gpusticky.estimate(upper=2, backend="cpu", threads=1, paths=10**5).steps_per_second / 192)
    second, most = [], []

    def meddle(progress):
        most.append(sum(map(len, cluster.client.processing().values())))
        if progress.done > progress.total / 5 and not second:
            second.append(cluster.add_worker())
            first.kill()

    spread = gpusticky.sweep(**options, paths=paths, scheduler=cluster.address, progress=meddle)
    assert first.poll() is not None and 0 < max(most) <= 2 * TASKS_PER_THREAD
    assert [level.paths for level in spread.studies[0].levels] == [paths] * 2
    np.testing.assert_allclose(
        spread.studies[0].mean, gpusticky.sweep(**options, paths=paths).studies[0].mean, rtol=1e-12
    )


def test_each_worker_uses_its_own_best_backend(cluster, cli):
    cluster.add_worker(CUDA_VISIBLE_DEVICES="")
    cluster.add_worker(CUDA_VISIBLE_DEVICES="", CXX="no-such-compiler")
    cluster.client.wait_for_workers(2)
    gpusticky.estimate(**SMALL, backend="cpu")  # so that no worker has to wait for the build
    options = SMALL | {"paths": 5_000_001}
    spread = gpusticky.estimate(**options, scheduler=cluster.client)
    assert spread.backend == "cpu+numpy"
    assert spread.mean == pytest.approx(gpusticky.estimate(**options).mean, rel=1e-12)
    found = cli(
        "density",
        "--upper",
        2,
        "--h",
        "1/16",
        "--paths",
        300_001,
        "--precision",
        "float64",
        "--scheduler",
        cluster.address,
        "--json",
    ).json
    assert found["counts"] == gpusticky.density(**SMALL).counts.tolist()
    assert gpusticky.paper(budget=0.2, scheduler=cluster.client).sweeps["sbm-1"].studies[0].levels[0].paths > 0
    assert cluster.client.status == "running"


def test_a_worker_of_another_version_is_reported_and_left_out(cluster):
    Path("older.py").write_text("import gpusticky\ngpusticky.__version__ = '0.0.1'\n")
    cluster.add_worker("--preload", "older.py")
    with pytest.warns(StickyWarning, match="version 0.0.1"), pytest.raises(RunError, match="No worker can be used"):
        gpusticky.estimate(**SMALL, scheduler=cluster.address)
    cluster.add_worker()
    cluster.client.wait_for_workers(2)
    with pytest.warns(StickyWarning, match="version 0.0.1"):
        assert gpusticky.estimate(**SMALL, scheduler=cluster.address).paths == SMALL["paths"]


def test_losing_the_scheduler_keeps_what_was_done(cluster):
    cluster.add_worker()
    with pytest.raises(RunError, match="scheduler") as raised:
        gpusticky.estimate(
            upper=2,
            h=1 / 16,
            paths=10**9,
            out="run",
            scheduler=cluster.address,
            progress=lambda p: p.done and cluster.scheduler.kill(),
        )
    assert raised.value.result.partial and gpusticky.report("run").paths == raised.value.result.paths > 0


def test_an_unreachable_scheduler_is_a_clear_error(monkeypatch):
    monkeypatch.setattr("gpusticky.engine.cluster._CONNECT_SECONDS", 0.5)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match=r"--scheduler.*cannot be reached"):
            gpusticky.estimate(scheduler=f"tcp://127.0.0.1:{silent.getsockname()[1]}")


def test_a_broken_connection_is_not_blamed_on_the_worker(cluster, monkeypatch):
    cluster.add_worker()
    gather, calls = Client._gather, []

    async def break_once(client, *arguments, **options):
        calls.append(client)
        if len(calls) == 3:  # after the greeting and the build
            raise CommClosedError
        return await gather(client, *arguments, **options)

    monkeypatch.setattr(Client, "_gather", break_once)
    spread = gpusticky.estimate(**SMALL, scheduler=cluster.address)
    assert len(calls) > 3 and not spread.warnings
    assert spread.mean == pytest.approx(gpusticky.estimate(**SMALL).mean, rel=1e-12)


def test_a_system_a_curve_and_a_tolerance_are_the_local_ones(cluster):
    cluster.add_worker()
    options = CORRELATED | {"observable": ["x*y", "x == 0"], "at": "0.5,1", "tolerance": 1e-2, "precision": "float64"}
    spread, local = (gpusticky.curve(**options, scheduler=each) for each in (cluster.address, None))
    assert spread.path_steps == local.path_steps
    np.testing.assert_allclose(spread.curves[0].high, local.curves[0].high, rtol=1e-12)


def test_an_adaptive_cluster_with_no_minimum_starts():
    loopback = {"host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=0, threads_per_worker=1, **loopback) as local, Client(local) as client:
        local.adapt(minimum=0, maximum=1, interval="100ms")
        assert gpusticky.estimate(**SMALL, scheduler=client).paths == SMALL["paths"]


def test_a_worker_whose_gpu_does_not_work_tells_every_client(cluster):
    Path("no_gpu.py").write_text(
        "from gpusticky.backends import selection\n"
        "def fail():\n    raise selection.Unavailable('the NVIDIA driver is too old')\n"
        "selection.count_devices = fail\n"
    )
    cluster.add_worker("--preload", "no_gpu.py")
    for _ in range(2):
        with pytest.warns(StickyWarning, match="Worker .*driver is too old"):
            assert gpusticky.estimate(**SMALL, scheduler=cluster.address).backend == "cpu"


@pytest.mark.parametrize(
    "options",
    [
        CONTACTS["race"][0] | {"observable": "t", "tolerance": 0.01},
        CONTACTS["trimer-2d"][0] | {"observable": "bonds", "h": 0.004, "paths": 3000},
        CONTACTS["stepped-rate"][0] | {"observable": "x^2", "h": 1 / 8, "paths": 3000},
    ],
    ids=["stop", "particles", "table"],
)
def test_stops_particles_and_tables_give_the_local_result(cluster, options):
    cluster.add_worker()
    spread, local = (gpusticky.estimate(**options, scheduler=each) for each in (cluster.address, None))
    assert spread.mean == pytest.approx(local.mean, rel=1e-6) and spread.refused == local.refused


def test_a_table_is_sent_to_each_worker_once(cluster, monkeypatch):
    cluster.add_worker()
    cluster.add_worker()
    cluster.client.wait_for_workers(2)
    submit, sizes = Client.submit, {}

    def measured(client, function, *arguments, **options):
        sizes.setdefault(function, []).append(len(pickle.dumps(arguments)))
        return submit(client, function, *arguments, **options)

    monkeypatch.setattr(Client, "submit", measured)
    monkeypatch.setattr("gpusticky.engine.cluster._TASK_SECONDS", 0)
    x = np.linspace(0, 2, 4001)
    table = {"pull": {"x": x.tolist(), "y": np.cos(x).tolist()}}
    state = {"x": {"drift": "pull(y)"}, "y": {}}
    options = {"state": state, "table": table, "observable": "x", "h": 1 / 16, "paths": 2**21, "precision": "float64"}
    spread = gpusticky.estimate(**options, scheduler=cluster.client)
    assert len(sizes[remote.sample]) >= 8
    assert [function for function, sent in sizes.items() for size in sent if size > 2000] == [remote.unpack] * 2
    assert spread.mean == pytest.approx(gpusticky.estimate(**options).mean, rel=1e-12)
    wait_for(lambda: not cluster.client.who_has())


def set_pause_fraction(dask_worker, fraction):
    """The share of its memory limit above which a worker pauses itself."""
    dask_worker.memory_manager.memory_pause_fraction = fraction


def pause(client, address):
    client.run(set_pause_fraction, fraction=1e-9, workers=[address])
    wait_for(lambda: address not in client.sync(client.scheduler.ncores_running))


def test_a_paused_workers_batches_go_to_the_others(cluster, capsys, monkeypatch):
    cluster.add_worker()
    cluster.add_worker()
    cluster.client.wait_for_workers(2)
    monkeypatch.setattr("gpusticky.engine.cluster._TASK_SECONDS", 0)
    first, paused = min(cluster.client.nthreads()), []

    def meddle(progress):
        if progress.done and not paused:
            paused.append(first)
            pause(cluster.client, first)

    options = SMALL | {"paths": 2**23}
    spread = gpusticky.estimate(**options, scheduler=cluster.address, progress=meddle)
    assert f"Worker {first} has gone or is paused" in capsys.readouterr().err
    assert first in cluster.client.nthreads()
    assert spread.paths == options["paths"]
    assert spread.mean == pytest.approx(gpusticky.estimate(**options).mean, rel=1e-12)


def test_a_run_waits_for_its_only_worker_to_come_back_from_a_pause(cluster, monkeypatch):
    cluster.add_worker()
    cluster.client.wait_for_workers(1)
    monkeypatch.setattr("gpusticky.engine.cluster._TASK_SECONDS", 0)
    (address,) = cluster.client.nthreads()
    paused, notes = [], []

    def meddle(progress):
        if progress.done and not paused:
            paused.append(address)
            pause(cluster.client, address)

    def resume_when_missed(message):
        notes.append(message)
        if "waiting for one" in message:
            cluster.client.run(set_pause_fraction, fraction=0.8)

    monkeypatch.setattr("gpusticky.engine.cluster.note", resume_when_missed)
    options = SMALL | {"paths": 2**22}
    spread = gpusticky.estimate(**options, scheduler=cluster.address, progress=meddle)
    assert any("waiting for one" in message for message in notes)
    assert spread.mean == pytest.approx(gpusticky.estimate(**options).mean, rel=1e-12)

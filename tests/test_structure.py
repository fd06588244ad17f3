"""The package's shape: its imports, its public names, and its view of the machine."""

import subprocess
import sys

import pytest

import gpusticky
from gpusticky import machine


def test_every_public_name_loads():
    assert all(getattr(gpusticky, name) for name in gpusticky.__all__)


def test_help_loads_nothing_heavy():
    script = "import sys, gpusticky.cli.main; print(*{'numpy', 'scipy', 'matplotlib', 'cupy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/job/step", {"job/cpu.max": "50000 100000", "job/step/cpu.max": "max 100000", "job/memory.max": "1000"}),
        (
            "2:cpu,cpuacct:/\n1:memory:/",
            {
                "cpu,cpuacct/cpu.cfs_quota_us": "1",
                "cpu,cpuacct/cpu.cfs_period_us": "2",
                "memory/memory.limit_in_bytes": "1000",
            },
        ),
    ],
)
def test_a_containers_limits_are_kept(membership, files, tmp_path, monkeypatch):
    for name, text in {"membership": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "membership")
    assert machine.usable_cores() == 1 and machine.free_memory() < 1000

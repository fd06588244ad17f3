"""The package's shape: its imports and its public names."""

import subprocess
import sys

import gpusticky


def test_every_public_name_loads():
    assert all(getattr(gpusticky, name) for name in gpusticky.__all__)


def test_help_loads_nothing_heavy():
    script = "import sys, gpusticky.cli.main; print(*{'numpy', 'scipy', 'matplotlib', 'cupy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""

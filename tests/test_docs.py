"""Every command and snippet in the docs and in `--help` runs, at a small size.

`make`, `pip` and the container tools would need the network or an engine. For those, the test checks the
target or extra that they name, and runs what they would pass to gpusticky. `.ci/run` and `scripts/` do the rest.
"""

import doctest
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tomllib
from contextlib import ExitStack
from pathlib import Path
from unittest import mock

import dask
import pytest

import gpusticky
from gpusticky.studies.inputs.request import Request
from tests.support import COMMAND, real_gpus, scheduler_address, stand_in, start_dask

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
EXTRAS = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
MOCK_SLURM = {
    # Only the first job gets a node.
    "sbatch": 'if mkdir node 2>/dev/null; then setsid bash "$1" >/dev/null 2>&1 & echo $! >node/pid; fi; echo "job $$"',
    "scancel": 'kill -9 -- "-$(cat node/pid)" 2>/dev/null; true',
}


def blocks_of(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.M | re.S)


class Reader:
    """Follows a page, line by line."""

    def __init__(self, cli, monkeypatch, exits):
        self.cli, self.monkeypatch, self.exits, self.scheduler = cli, monkeypatch, exits, None
        shutil.copytree(ROOT / "examples", "examples")
        self.names, paths = {}, Request.paths
        monkeypatch.setattr(
            Request, "paths", lambda own, *given: min(paths(own, *given), 200 if "particles" in own else 5000)
        )
        monkeypatch.setattr("gpusticky.studies.paper.command.BUDGET", 0.2)

    def block(self, language, text):
        if language == "pycon":
            parsed = doctest.DocTestParser().get_doctest(text, self.names, "page", None, 0)
            runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
            assert not runner.run(parsed, clear_globs=False).failed
            self.names = parsed.globs
        elif language == "sh":
            # What a block exports or starts ends with it.
            with mock.patch.dict(os.environ), self.exits:
                for line in text.splitlines():
                    self.line(line)
        elif language == "python":
            with self.slurm() if "SLURMCluster" in text else ExitStack():
                exec(text, {})
        elif language in ("yaml", "toml"):
            Path(text.split()[1]).write_text(text)
        else:
            assert language in ("text", "math")

    def line(self, line):
        name, *words = shlex.split(line.removeprefix("exec "), comments=True) or [None]
        if name:
            found = getattr(self, name.replace("docker", "container").replace("apptainer", "container"))(*words)
            if quoted := re.search(r"#.*: (\d+\.\d+)$", line):
                assert float(re.search(r"reference +(\S+)", found)[1]) == pytest.approx(float(quoted[1]), abs=5e-5)

    def gpusticky(self, *words):
        if "--scheduler" in words:  # in a process of its own, to read the configuration as a user's does
            address = [self.scheduler if "://" in word else word for word in words]
            assert self.scheduler[:6] in " ".join(words)
            return subprocess.check_output([*COMMAND, *address, "--paths", "5000"], text=True, timeout=120)
        with ExitStack() as stack:
            if {"cuda", "--devices"} & set(words) and real_gpus() < 2:
                stack.enter_context(stand_in().standing_in(stand_in().Gpu(), stand_in().Gpu()))
                words += ("--h", "1/128") * ("sweep" in words)
            ran = self.cli(*words)
        assert ran.code == 0, ran.err
        return ran.out

    def container(self, verb, *words):
        assert verb in ("build", "run")
        if verb == "run":
            image = next(i for i, word in enumerate(words) if word.startswith("gpusticky"))
            self.gpusticky(*words[image + 1 :])

    def python(self, script):
        runpy.run_path(script, run_name="__main__")

    def make(self, *words):
        subprocess.run(["make", "--dry-run", *words], cwd=ROOT, check=True, capture_output=True)

    def pip(self, verb, target):
        assert verb == "install" and target.partition("[")[0] == "."
        assert set(re.findall(r"\w+", target)) <= EXTRAS.keys()

    def export(self, setting):
        os.environ.update([setting.split("=")])
        if not shutil.which("openssl"):
            pytest.skip("needs openssl")
        request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test -keyout key.pem -out cert.pem"
        subprocess.run(request.split(), check=True, capture_output=True)
        shutil.copy("cert.pem", "ca.pem")

    def dask(self, role, *words):
        start_dask(self.exits, role, *words)
        self.scheduler = scheduler_address(words[words.index("--scheduler-file") + 1])

    def slurm(self):
        import dask_jobqueue  # noqa: F401  (it brings the settings changed here)

        Path("bin").mkdir()
        for name, script in MOCK_SLURM.items():
            Path("bin", name).write_text(f"#!/bin/bash\n{script}\n")
            Path("bin", name).chmod(0o755)
        self.monkeypatch.setenv("PATH", f"{Path('bin').resolve()}{os.pathsep}{os.environ['PATH']}")
        loopback = {"interface": "lo", "dashboard_address": "127.0.0.1:0"}
        settings = {"interface": "lo", "scheduler-options": loopback, "worker-extra-args": ["--no-dashboard"]}
        return dask.config.set({f"jobqueue.slurm.{key}": value for key, value in settings.items()})


@pytest.fixture
def reader(cli, monkeypatch):
    with ExitStack() as exits:
        yield Reader(cli, monkeypatch, exits)


@pytest.mark.extended
@pytest.mark.timeout(400)
@pytest.mark.skipif(sys.platform != "linux", reason="the cluster pages are for Linux")
@pytest.mark.parametrize("page", list(filter(blocks_of, PAGES)), ids=lambda page: page.name)
def test_a_page_runs(page, reader):
    for language, text in blocks_of(page):
        reader.block(language, text)


@pytest.mark.extended
def test_the_examples_in_help_run(reader, cli):
    for command in ("sweep", "curve", "reference", "estimate", "paths", "density", "clusters", "report", "--help"):
        lines = cli(command, "--help").out.partition("Example")[2].splitlines()[1:]
        assert lines
        for line in lines:
            reader.line(line)


@pytest.mark.extended
@pytest.mark.parametrize("name", [name for name in gpusticky.__all__ if name.islower() and name[0] != "_"])
def test_a_public_function_is_documented_and_its_example_runs(name):
    text = getattr(gpusticky, name).__doc__
    assert all(f"{section}\n" in text for section in ("Parameters", "Returns", "Examples"))
    outcome = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(text, {}, name, None, 0))
    assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]

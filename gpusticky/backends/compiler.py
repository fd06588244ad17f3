"""Finding the machine's C++ compiler, and building a source with it once."""

from __future__ import annotations

import ctypes
import hashlib
import os
import platform
import shlex
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from gpusticky.backends.base import Unavailable
from gpusticky.folders import cache_folder

_INSTALL = "install GCC or Clang (apt install g++, or xcode-select --install)"
# No -ffast-math: it would undo the compensated sums and hide a NaN.
_FLAGS = ("-std=c++17", "-O2", "-fPIC", "-ffp-contract=off", "-fno-math-errno", "-fno-exceptions", "-w")
# GCC otherwise leaves the independent chains of a step one after another, and spills their registers.
_GCC_FLAGS = ("-fschedule-insns", "-fsched-pressure")
_NAME_LENGTH = 32  # hexadecimal digits in a library's name
_DIGEST_BYTES = hashlib.sha256().digest_size
_LONGEST_COMPLAINT = 200  # characters of a compiler's output in a message


@dataclass(frozen=True)
class Compiler:
    command: tuple[str, ...]  # with its flags
    macros: str  # these name its version and every feature of the CPU that it will use

    @property
    def version(self) -> str:
        _, _, from_version = self.macros.partition("#define __VERSION__ ")
        line, _, _ = from_version.partition("\n")
        version = line.strip('"')
        if "__clang__" not in self.macros:  # Clang's has its name in it already
            version = f"GCC {version}"
        return f"{self.command[0]} ({version})"

    @property
    def simd(self) -> str:
        """The instruction set that `kernels/cpu_isa.h` picks."""
        if "__AVX512DQ__" in self.macros:
            return "AVX-512, 512 bits"
        if "__AVX2__" in self.macros and "__FMA__" in self.macros:
            return "AVX2, 256 bits"
        if "__aarch64__" in self.macros:
            return "NEON, 128 bits"
        return "generic, 128 bits"


def find_compiler() -> Compiler:
    """The compiler in CXX or else the first on the PATH. GPUSTICKY_CXXFLAGS replaces `-march=native`."""
    named = os.environ.get("CXX", "")
    flags = os.environ.get("GPUSTICKY_CXXFLAGS", "")
    return _find(named, flags, os.environ.get("PATH", ""))


@cache
def _find(named: str, flags: str, path: str) -> Compiler:
    if named.strip():
        commands = [shlex.split(named)]
    else:
        commands = [["g++"], ["clang++"], ["c++"]]
    if named:
        reason = f"CXX is {named}, which was not found"
    else:
        reason = "no C++ compiler was found"
    for command in commands:
        if not shutil.which(command[0], path=path):
            continue
        for target in _targets(flags):
            with_flags = tuple(command) + _FLAGS + target
            done = _run([*with_flags, "-x", "c++", "-dM", "-E", "-"], "")  # lists the macros that it defines
            if done.returncode == 0 and "__GNUC__" in done.stdout:
                macros = "\n".join(sorted(done.stdout.splitlines()))
                return Compiler(with_flags + _tuning(macros), macros)
            reason = f"{command[0]} does not work ({_complaint(done)})"
    raise Unavailable(f"{reason}; {_INSTALL}")


def _targets(flags: str) -> list[tuple[str, ...]]:
    """The flags for the CPU, in the order to try them: the user's; or else this machine's, and then none."""
    if flags:
        return [tuple(shlex.split(flags))]
    if platform.machine().lower() in ("x86_64", "amd64"):
        return [("-march=native",), ()]
    return [("-mcpu=native",), ()]


def _tuning(macros: str) -> tuple[str, ...]:
    if "__clang__" in macros:
        return ()
    # On AMD's cores, the order that GCC picks for Intel's runs faster than the one that it picks for them.
    if "__tune_znver" in macros:
        return (*_GCC_FLAGS, "-mtune=skylake")
    return _GCC_FLAGS


@contextmanager
def _process_group() -> Iterator[int]:
    """A new group, whose members are killed when the block is left or this process ends, however it ends.

    `g++` only drives the compiler proper, which outlives it. And this process may be killed with no chance to tidy
    up. So the group's leader is a shell that waits for our end of a pipe to close, and then kills the group.
    """
    command = ["/bin/sh", "-c", "read line; kill -s KILL 0"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, process_group=0) as leader:
        try:
            yield leader.pid
        finally:
            with suppress(OSError):  # it has gone already
                os.killpg(leader.pid, signal.SIGKILL)


def _run(command: list[str], source: str, **variables: str) -> subprocess.CompletedProcess[str]:
    environment = {**os.environ, **variables}
    try:
        with _process_group() as group:
            return subprocess.run(
                command, input=source, capture_output=True, errors="replace", env=environment, process_group=group
            )
    except OSError as error:
        return subprocess.CompletedProcess(command, 1, "", str(error))


def _complaint(done: subprocess.CompletedProcess[str]) -> str:
    """The first error that a compiler printed, or else its first line."""
    lines = done.stderr.splitlines()
    if not lines:
        return f"exit code {done.returncode}"
    errors = [line for line in lines if "error" in line]
    first = (errors or lines)[0]
    return first[:_LONGEST_COMPLAINT]


def build(source: str, compiler: Compiler, before: Callable[[], None] = lambda: None) -> ctypes.CDLL:
    """The library built from `source`, from the cache if it is there. If not, `before` is called first.

    The macros are part of the name, so different CPUs that share a home folder never share a build.
    """
    name = hashlib.sha256(repr((source, compiler)).encode()).hexdigest()[:_NAME_LENGTH]
    try:
        library = cache_folder("cpu") / f"{name}.so"
        if not _is_whole(library):
            before()
            _compile(source, compiler, library)
        return _load(library)
    except OSError as error:
        raise Unavailable(f"the kernel cannot be built ({error}); set GPUSTICKY_CACHE_DIR to a folder") from None


def _is_whole(library: Path) -> bool:
    """Loading a truncated library would crash the process, so each ends with its own digest."""
    try:
        data = library.read_bytes()
    except OSError:
        return False
    return hashlib.sha256(data[:-_DIGEST_BYTES]).digest() == data[-_DIGEST_BYTES:]


def _compile(source: str, compiler: Compiler, library: Path) -> None:
    # Built aside and renamed into place, so processes that start at once need no lock.
    with tempfile.TemporaryDirectory(dir=library.parent) as folder:
        fresh = Path(folder, library.name)
        done = _run([*compiler.command, "-shared", "-o", str(fresh), "-x", "c++", "-"], source, TMPDIR=folder)
        if done.returncode:
            raise Unavailable(f"{compiler.command[0]} cannot build the kernel ({_complaint(done)}); {_INSTALL}")
        data = fresh.read_bytes()
        fresh.write_bytes(data + hashlib.sha256(data).digest())
        os.replace(fresh, library)


def _load(library: Path) -> ctypes.CDLL:
    try:
        return ctypes.CDLL(str(library))
    except OSError:
        if not hasattr(os, "memfd_create"):
            raise
    # A folder mounted noexec, like /dev/shm in a container, cannot be loaded from; memory can. The
    # descriptor stays open, or the next library would get its name and be taken for this one.
    descriptor = os.memfd_create(library.name)
    os.write(descriptor, library.read_bytes())
    return ctypes.CDLL(f"/proc/self/fd/{descriptor}")

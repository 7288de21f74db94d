"""Builds the User-Mode Linux kernel from the distribution's source package, and caches it per user."""

import hashlib
import os
import platform
import re
import shutil
import subprocess
import sys
from pathlib import Path

from inputs.errors import RunError
from testbed.engines.cache import cache_folder
from testbed.engines.virtual.edits import EDITS, apply_edit
from testbed.engines.watcher import Watcher

CONFIG = Path(__file__).with_name("kernel.config")
_TOOLS = ("make", "gcc", "flex", "bison", "bc", "tar", "xz")
_OLDEST = (6, 8)
# User-Mode Linux makes every call indirect for the sake of modules, which this kernel lacks.
_COMPILER_FLAGS = "-mcmodel=small -fbuiltin -fomit-frame-pointer"
_OBJECTS = 950  # about as many files as the build compiles; only for the progress bar
MEND = "run `make virtual` in a checkout, or install linux-source, build-essential, flex, bison and bc"


def _version(path: Path) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", path.name.partition("_")[0])[:3]))


def newest_source() -> Path | None:
    """Debian and Ubuntu put theirs in /usr/src; `make virtual` may fetch a newer one into the cache."""
    found = [
        path for folder in (Path("/usr/src"), cache_folder()) for path in folder.glob("linux-source-*.tar.*")
    ]
    return max(
        (path for path in found if _version(path) >= _OLDEST and path.exists()), key=_version, default=None
    )


def _config_digest() -> str:
    return hashlib.sha256(CONFIG.read_bytes() + repr((EDITS, _COMPILER_FLAGS)).encode()).hexdigest()[:8]


def built_kernel() -> Path | None:
    """The newest cached kernel, unless there is newer source to build."""
    built = max(cache_folder().glob(f"linux-*_{_config_digest()}"), key=_version, default=None)
    source = newest_source()
    return built if built and (source is None or _version(built) >= _version(source)) else None


def build_problem() -> str | None:
    """Why there is no kernel and none can be built."""
    if sys.platform != "linux" or platform.machine() != "x86_64":
        return (
            f"User-Mode Linux runs on x86-64 Linux only, and this is {platform.machine()} {platform.system()}"
        )
    if built_kernel():
        return None
    if newest_source() is None:
        return f"there is no source package of Linux {_OLDEST[0]}.{_OLDEST[1]} or newer; {MEND}"
    if missing := [tool for tool in _TOOLS if not shutil.which(tool)]:
        return f"building the kernel needs {', '.join(missing)}; {MEND}"
    return None


def _step(command: list[str], folder: Path, log: Path, watcher: Watcher, stage: str) -> None:
    # A make that started us must not lend its flags to the kernel's.
    environment = {key: value for key, value in os.environ.items() if not key.startswith(("MAKE", "MFLAGS"))}
    environment |= {"KCONFIG_ALLCONFIG": str(CONFIG), "KCFLAGS": _COMPILER_FLAGS}
    pipe = subprocess.PIPE
    with (
        subprocess.Popen(
            command, cwd=folder, env=environment, stdout=pipe, stderr=subprocess.STDOUT
        ) as process,
        log.open("ab") as kept,
    ):
        watcher.progress(stage, 0.0)
        for count, line in enumerate(process.stdout or ()):
            kept.write(line)
            watcher.progress(stage, min(count / _OBJECTS, 0.99))
    if process.returncode:
        raise RunError(f"{stage} failed; see {log}")


def ensure_kernel(watcher: Watcher) -> Path:
    if problem := build_problem():
        raise RunError(f"--engine virtual cannot run here: {problem}")
    if kernel := built_kernel():
        return kernel
    import fcntl

    source, cache = newest_source(), cache_folder()
    assert source is not None
    cache.mkdir(parents=True, exist_ok=True)
    with (cache / "build.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # the workers of a sweep build it once
        if kernel := built_kernel():
            return kernel
        version = ".".join(map(str, _version(source)))
        watcher.say(f"building Linux {version} for the virtual engine, once: about 5 minutes on 2 cores")
        tree, log = cache / "build", cache / "build.log"
        shutil.rmtree(tree, ignore_errors=True)
        tree.mkdir()
        log.unlink(missing_ok=True)
        try:
            _step(
                ["tar", "-xf", str(source), "--strip-components=1"],
                tree,
                log,
                watcher,
                "unpacking the kernel",
            )
            for edit in EDITS:
                if not apply_edit(edit, tree):
                    watcher.say(f"Linux {version} does not take one of our edits, so {edit.without_it}")
            _step(["make", "ARCH=um", "allnoconfig"], tree, log, watcher, "configuring the kernel")
            _step(
                ["make", "ARCH=um", f"-j{len(os.sched_getaffinity(0))}", "linux"],
                tree,
                log,
                watcher,
                "building the kernel",
            )
            return (tree / "vmlinux").replace(cache / f"linux-{version}_{_config_digest()}")
        finally:
            shutil.rmtree(tree, ignore_errors=True)

"""The versions and the hardware that a result came from."""

import hashlib
import platform
import subprocess
from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from bayeswarp.parallel import available_cores
from bayeswarp.result.record import LIBRARIES

PEERS = "affinewarp", "fdasrsf"
CODE = "alignment", "bayeswarp", "studies/*.py"


@cache
def provenance() -> dict[str, str]:
    """Describe this process: `versions`, `hardware`, and the `commit` of the code."""
    versions = {"python": platform.python_version()}
    for name in (*LIBRARIES, *PEERS):
        with suppress(PackageNotFoundError):
            versions[name] = version(name)
    return {
        "versions": ", ".join(f"{name} {number}" for name, number in versions.items()),
        "hardware": f"{_processor()}, {available_cores()} cores, {platform.system()}",
        "commit": _commit(),
    }


def _processor() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


def _commit() -> str:
    """The last commit that changed the code, with a digest of any edits since."""
    try:
        commit, edits = _git("log", "-1", "--format=%h"), _git("diff", "HEAD")
    except (OSError, subprocess.CalledProcessError):
        return "unknown"
    return f"{commit}+{hashlib.sha256(edits.encode()).hexdigest()[:7]}" if edits else commit


def _git(*words: str) -> str:
    command, root = ["git", *words, "--", *CODE], Path(__file__).parents[1]
    return subprocess.check_output(command, cwd=root, text=True, stderr=subprocess.DEVNULL).strip()

"""The versions and the hardware that a result came from."""

import platform
import subprocess
from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from bayeswarp.parallel import available_cores
from bayeswarp.result.record import LIBRARIES
from studies.peers import PEERS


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
    command = ["git", "rev-parse", "--short", "HEAD"]
    try:
        return subprocess.check_output(
            command, cwd=Path(__file__).parent, text=True, stderr=subprocess.DEVNULL
        ).strip()
    except (OSError, subprocess.CalledProcessError):
        return "unknown"

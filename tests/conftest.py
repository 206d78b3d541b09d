import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    """Give each worker a core of its own, or every fit would start threads for them all."""
    if hasattr(config, "workerinput") and hasattr(os, "sched_setaffinity"):
        cores, worker = sorted(os.sched_getaffinity(0)), int(config.workerinput["workerid"][2:])
        os.sched_setaffinity(0, [cores[worker % len(cores)]])


def pytest_collection_modifyitems(items):
    """Start with the longest files, so that the workers finish together."""
    longest = {"test_notebooks.py", "test_manual.py", "test_graph.py"}
    items.sort(key=lambda item: item.path.name not in longest)


@pytest.fixture(scope="session")
def shared():
    """The folder of public recordings and sample files that may lie beside the project."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("the public recordings are not beside this checkout")
    return folder

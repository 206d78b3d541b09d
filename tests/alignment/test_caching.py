import errno
from pathlib import Path

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

from alignment._caching import with_cache


def doubled(x):
    return 2 * x


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Call a fresh copy of a function, and say whether its code came from the cache."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def run(digest=""):
        function = with_cache(numba.njit(doubled), digest)
        assert function(3) == 6
        return bool(function.stats.cache_hits)

    return run


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_file_is_compiled_afresh(run, tmp_path, suffix):
    run()
    next(Path(tmp_path).rglob(f"*.{suffix}")).write_bytes(b"\x80\x05damaged")
    assert [run(), run()] == [False, True]


def test_a_full_disk_does_not_stop_the_call(run, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "_save_data", full)
    assert [run(), run()] == [False, False]


def test_code_of_another_source_is_not_served_from_the_same_folder(run):
    assert [run("old"), run("new"), run("new")] == [False, False, True]


def test_the_kernel_does_not_inherit_fastmath(run, tmp_path):
    from bayeswarp.model.kernel.jit import compiler

    is_nan = compiler(tmp_path)(lambda x: x != x)
    assert numba.njit(lambda x: is_nan(x), fastmath=True)(float("nan"))

"""Kernels are cached, and their cache survives upgrades, damage and a read-only install."""

import errno
import os
import runpy
import subprocess
import sys
from types import SimpleNamespace

import numba
import pytest

from dyncomplex.utils import jit
from dyncomplex.utils.jit import needs_compiling

MODULE = """
from dyncomplex.utils.jit import needs_compiling, kernel

@kernel
def double(x):
    return 2 * x

print(needs_compiling(double), double(21), sum(double.stats.cache_hits.values()))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the user's cache folder is set as on Linux")
@pytest.mark.parametrize(("has_cache_folder", "hits"), [(True, "1"), (False, "0")])
def test_a_read_only_install_compiles_and_caches_where_it_can(tmp_path, has_cache_folder, hits):
    # A file in a folder's place blocks writing even for root, which permissions do not.
    (tmp_path / "__pycache__").touch()
    if not has_cache_folder:
        (tmp_path / "cache").touch()
    (tmp_path / "module.py").write_text(MODULE)
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache"), "NUMBA_CACHE_DIR": ""}
    for expected in ("0", hits):
        printed = subprocess.check_output([sys.executable, tmp_path / "module.py"], env=environment)
        assert printed.decode().split() == [
            str(has_cache_folder and expected == "0"),
            "42",
            expected,
        ]


SCALED = """
from dyncomplex.utils.jit import kernel
from dyncomplex.scale import FACTOR

@kernel
def scaled(x):
    return FACTOR * x
"""


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Load a kernel afresh. Its constant comes from a module of the package, through another."""
    monkeypatch.setattr(jit, "_PACKAGE", tmp_path)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "kernels"))
    (tmp_path / "scale.py").write_text("from dyncomplex.constants import FACTOR")
    (tmp_path / "module.py").write_text(SCALED)

    def install(factor):
        (tmp_path / "constants.py").write_text(f"FACTOR = {factor}")
        monkeypatch.setitem(sys.modules, "dyncomplex.scale", SimpleNamespace(FACTOR=factor))
        jit._sources_digest.cache_clear()
        return runpy.run_path(str(tmp_path / "module.py"), run_name=__name__)["scaled"]

    return install


def value_and_hits(scaled):
    return scaled(7), sum(scaled.stats.cache_hits.values())


def test_a_change_to_an_imported_file_compiles_again_but_a_newer_time_does_not(install, tmp_path):
    assert value_and_hits(install(2)) == (14, 0)
    for path in tmp_path.rglob("*.nb?"):
        os.utime(path, (0, 0))
    assert not needs_compiling(install(2))
    assert value_and_hits(install(2)) == (14, 1)
    assert needs_compiling(install(3))
    assert value_and_hits(install(3)) == (21, 0)


def with_a_flipped_bit(content):
    at = content.find(b"ELF") + 100
    return content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :]


@pytest.mark.parametrize(
    ("files", "damage"),
    [("*.nbi", lambda content: b""), ("*.nbc", lambda content: b""), ("*.nbc", with_a_flipped_bit)],
)
def test_a_damaged_cache_is_replaced(install, tmp_path, files, damage):
    install(2)(7)
    (path,) = tmp_path.rglob(files)
    path.write_bytes(damage(path.read_bytes()))
    assert [value_and_hits(install(2)) for _ in range(2)] == [(14, 0), (14, 1)]


def test_a_full_disk_is_reported_and_does_not_revive_old_code(install, monkeypatch, caplog):
    def full(*arguments):
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    install(2)(7)
    with monkeypatch.context() as patch:
        patch.setattr(jit.IndexDataCacheFile, "_save_data", full)
        assert install(3)(7) == 21
    assert "Disk quota exceeded" in caplog.text and "NUMBA_CACHE_DIR" in caplog.text
    assert value_and_hits(install(3)) == (21, 0)

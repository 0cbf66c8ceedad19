"""Kernels are cached, also where the install cannot be written to."""

import os
import subprocess
import sys

import pytest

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

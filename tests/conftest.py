import os
from pathlib import Path

# Set before numpy loads: test processes share the cores, and BLAS threads would fight for them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")

import pytest

import clinic
from dyncomplex.utils.process import tune_process

tune_process()  # As the command does.


@pytest.fixture(scope="session")
def clinic_run(tmp_path_factory):
    """The output folder and results of a study with sessions, groups, trends and a transition."""
    folder = tmp_path_factory.mktemp("clinic")
    out = folder / "out"
    return out, clinic.analyse_clinic(folder, out=out, title="<b>Simulated</b>")


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real recordings and format samples, which may not be redistributed."""
    folder = os.environ.get("DYNCOMPLEX_DATA")
    if not folder:
        pytest.skip("DYNCOMPLEX_DATA does not name the folder of real recordings")
    return Path(folder).resolve()

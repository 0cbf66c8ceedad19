"""Reference values and seeded models for the tests."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np

from dyncomplex.results.netcdf import with_conclusions
from dyncomplex.simulate import sample
from dyncomplex.var.model import VAR

ROOT = Path(__file__).parent.parent
REFERENCE = ROOT / "tests" / "reference"


def load_reference(name):
    """Return the inputs and expected values of one file computed by a peer toolbox."""
    content = json.loads((REFERENCE / f"{name}.json").read_text())
    return content["inputs"], content["expected"]


def random_covariance(n, seed):
    mixing = np.random.default_rng(seed).standard_normal((n, 2 * n))
    return mixing @ mixing.T / (2 * n)


def random_var(n, order, seed, radius=0.8):
    """A dense model with correlated noise and exactly this spectral radius."""
    coefs = np.random.default_rng(seed).standard_normal((order, n, n))
    shrink = radius / VAR(coefs, np.eye(n)).spectral_radius
    powers = shrink ** np.arange(1, order + 1)
    return VAR(coefs * powers[:, None, None], random_covariance(n, seed + 1))


# Settings that keep a run short, and that leave the samples as they are.
NO_RESAMPLING = {"bootstrap": 0, "surrogates": 0}
LITTLE_RESAMPLING = {"bootstrap": 8, "surrogates": 9}
UNFILTERED = {"highpass": False, "resample": False, "detrend": "constant"}


def command(*arguments):
    return [sys.executable, "-m", "dyncomplex", *map(str, arguments)]


def run_command(*arguments, **options):
    return subprocess.run(command(*arguments), capture_output=True, text=True, **options)


def write_study(folder, n_subjects=3, seconds=30, settings=""):
    """Simulated arrays, one for each subject and state, and a recipe for them."""
    for subject in range(n_subjects):
        for index, state in enumerate(["W", "N3"]):
            data = sample(random_var(4, 2, index), seconds * 100, seed=10 * subject + index)
            np.save(folder / f"s{subject}_{state}.npy", data)
    recipe = folder / "study.toml"
    recipe.write_text(
        '[[recordings]]\npath = "{subject}_{state}.npy"\nsfreq = 100\n'
        f'orientation = "channels x times"\n{settings}\n'
        "[significance]\nbootstrap = 8\nsurrogates = 9\n"
    )
    return recipe


def visible_files(folder):
    """The content of each file that is not hidden, by its path within the folder."""
    paths = {path.relative_to(folder).as_posix(): path for path in folder.rglob("*")}
    shown = (name for name in paths if "/." not in f"/{name}" and paths[name].is_file())
    return {name: paths[name].read_bytes() for name in shown}


def changed(results, **values):
    """A copy with made-up statistics, and the conclusions that follow from them."""
    results = results.copy(deep=True)
    for name, value in values.items():
        results[name][:] = value
    results = with_conclusions(results)
    tested = json.loads(results.attrs["tested"]) | {"question": results.sizes["question"]}
    return results.assign_attrs(tested=json.dumps(tested))

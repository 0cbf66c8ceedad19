"""What other packages computed for the markers, and our own columns for the same samples."""

import json

import numpy as np

from dyncomplex.measures.options import Options
from dyncomplex.measures.registry import BUILT_IN
from dyncomplex.measures.window import SampleWindow
from dyncomplex.var.series import standard_series
from helpers import REFERENCE

BY_CHANNEL = [
    "lz", "permutation_entropy", "spectral_entropy", "entropy_rate", "spectral_exponent",
    "spectral_edge", "band_power",
]  # fmt: skip
BY_PAIR = ["wsmi", "wpli", "synergy", "redundancy", "phi_r"]
MARKERS = [*BY_CHANNEL, *BY_PAIR, "o_information", "s_information", "stability"]
# The suppression ratio needs microvolts, and has tests of its own.
SCALE_FREE = [name for name in BUILT_IN if name != "suppression_ratio"]


def load_peer(name):
    """The samples, at 100 Hz, and the peer's values."""
    content = json.loads((REFERENCE / f"{name}.json").read_text())
    return np.array(content["input"]["data"]), content["output"]


def arrays(name, data, sfreq=100, **options):
    """The maps or matrices that a run would keep of one window, by their names."""
    series = standard_series(data, full_rank=False)[0]
    channels = tuple(map(str, range(series.n_channels)))
    window = SampleWindow(series, Options((BUILT_IN[name],), channels, sfreq, **options))
    profiles = (each for column in window.options.columns for each in column.profiles)
    return {each.name: each.compute(window) for each in profiles}


def first_array(name, data, sfreq=100, **options):
    return next(iter(arrays(name, data, sfreq, **options).values()))

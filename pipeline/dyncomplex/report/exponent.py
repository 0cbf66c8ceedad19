"""How closely the measures follow the slope of the power spectrum, in a sentence."""

import numpy as np

from dyncomplex.measures.markers.spectral import EXPONENT
from dyncomplex.report.naming import in_words
from dyncomplex.report.results_view import Run, finite_mean
from dyncomplex.report.wording import MOST_NAMED, listed, number
from dyncomplex.results.exponent import FEWEST_WINDOWS

_CLOSE = 0.7  # A correlation that shares half of the variance.


def exponent_sentence(run: Run) -> str:
    """How closely the other measures follow the spectral exponent, or why that is not known."""
    if "exponent_correlation" not in run:
        return (
            f"Add `{EXPONENT.name}` to the measures to see how closely each follows the slope of "
            "the spectrum."
        )
    mean = finite_mean(run["exponent_correlation"])
    sizes, others = np.abs(mean), np.isfinite(mean) & (np.array(run.measures) != EXPONENT.name)
    if not others.any():
        return (
            "Correlations with the spectral exponent need another measure in single windows, and "
            f"at least {FEWEST_WINDOWS} windows of a subject."
        )
    if not (close := others & (sizes >= _CLOSE)).any():
        return (
            f"Within subjects, no measure follows the spectral exponent at |r| of {_CLOSE} or more."
        )
    order = [at for at in np.argsort(-sizes, kind="stable").tolist() if close[at]]
    told = listed((f"{in_words(run, at)} at {number(mean[at], 2)}" for at in order), MOST_NAMED)
    return f"Within subjects, these correlate closely with the spectral exponent: {told}."

"""How closely each measure follows the spectral exponent within subjects."""

import numpy as np
import pandas as pd

from dyncomplex.measures.markers.spectral import EXPONENT
from dyncomplex.results.variables import Variables, variable
from dyncomplex.stages.pipeline import Findings

FEWEST_WINDOWS = 5


def exponent_variables(findings: Findings, subjects: list[str]) -> Variables:
    """Over the windows that are compared, of all states."""
    columns = findings.plan.options.columns
    at = [i for i, each in enumerate(columns) if each.is_built_in and each.name == EXPONENT.name]
    if not at:
        return {}
    if not (spans := [each for cell in findings.cells for each in cell.averaged.spans]):
        return {}
    counts = [each.used.sum() for each in spans]
    table = pd.DataFrame(np.concatenate([each.results.values[each.used] for each in spans]))
    owners = np.repeat([each.entry.source.subject for each in spans], counts)
    found = np.full((len(subjects), len(columns)), np.nan)
    for subject, own in table.groupby(owners):
        found[subjects.index(subject)] = own.corr("spearman", FEWEST_WINDOWS)[at[0]]
    meaning = "Spearman's correlation with the spectral exponent, over the subject's windows"
    return {"exponent_correlation": variable(("subject", "measure"), found, meaning)}

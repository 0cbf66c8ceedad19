"""The true value of every measure for a known process."""

from collections.abc import Iterable
from numbers import Real

import numpy as np

from dyncomplex.errors import DataError
from dyncomplex.measures.definition import Measure
from dyncomplex.measures.options import Options
from dyncomplex.measures.registry import BUILT_IN, find_measures
from dyncomplex.measures.window import ProcessWindow
from dyncomplex.simulate.processes import OU, process_to_var
from dyncomplex.utils.arrays import as_count
from dyncomplex.var.model import VAR


def true_values(
    process: VAR | OU,
    measures: Iterable[str | Measure] | Measure | None = None,
    *,
    lag: int = 1,
    normalise: str = "auto",
    group_sizes: tuple[int, int] = (2, 2),
    sfreq: float = 1.0,
) -> dict[str, float]:
    """Compute measures from a process's own parameters, under the names that recipes use.

    Parameters
    ----------
    process : VAR or OU
        A sampled OU process is a VAR(1), from which its Granger values come.
    measures : list of str or Measure, optional
        By default all but ``cd_group``, ``phi_star`` and ``phi_g``, which are slow, and the
        markers, such as ``synergy``. ``lz`` and ``wsmi`` have no true value.
    lag : int
        Of Phi and of the markers, in samples.
    normalise : str
        For Phi; see `integrated_information`.
    group_sizes : pair of int
        The numbers of sources and of targets for ``cd_group``.
    sfreq : float
        The sampling rate in Hz, for the spectral markers and any measure of your own.

    Returns
    -------
    values : dict from str to float
        By the measures' names, each in its own unit: nats, but for shares and some markers.

    See Also
    --------
    sample, mix

    Notes
    -----
    ``cd_significant`` and ``cd_weighted`` are their limits for endless data: the share of links
    that exist, and their sum. The entropy measures are those of Gaussian noise, and the
    spectral markers those of endlessly many frames. Beyond about 20 channels some values are
    sampled or searched, as the measures' own functions decide.

    Examples
    --------
    >>> import numpy as np
    >>> import dyncomplex as dc
    >>> round(dc.simulate.true_values(dc.VAR([[0, 0], [1, 0]], np.eye(2)))["cd"], 4)
    0.3466
    """
    model = process_to_var(process)
    if not (isinstance(sfreq, Real) and 0 < sfreq < np.inf):
        raise DataError(f"sfreq must be one positive sampling rate in Hz; got {sfreq!r}.")
    asked = [measures] if isinstance(measures, str | Measure) else measures or ()
    usual = [measure for measure in BUILT_IN.values() if not measure.on_request]
    options = Options(
        tuple(usual) if measures is None else find_measures(asked),
        tuple(f"ch{index + 1}" for index in range(model.n_channels)),
        sfreq=sfreq,
        order=model.order,
        thorough=True,
        lag=as_count("lag", lag),
        normalise=normalise,
        group_sizes=_as_pair(group_sizes),
    )
    for measure in options.measures:
        if measure.on_request and model.n_channels < measure.least_channels:
            raise DataError(
                f"{measure.name} needs at least {measure.least_channels} channels; the process "
                f"has {model.n_channels}."
            )
    window = ProcessWindow(model, options)
    return {column.name: _true_value(column, window) for column in options.columns}


def _as_pair(group_sizes: tuple[int, int]) -> tuple[int, int]:
    try:
        n_sources, n_targets = group_sizes
    except (TypeError, ValueError):
        raise DataError(
            f"group_sizes must be the numbers of sources and of targets, such as (1, 2); got "
            f"{group_sizes!r}."
        ) from None
    return as_count("group_sizes[0]", n_sources), as_count("group_sizes[1]", n_targets)


def _true_value(measure: Measure, window: ProcessWindow) -> float:
    if measure.limit:
        return float(measure.limit(window))
    if not measure.is_from_moments:
        raise DataError(f"{measure.name} needs samples, so a model gives it no true value.")
    return float(measure.estimate(window)[0])

"""Time irreversibility, which instantaneous mixing of independent sources cannot produce."""

from collections.abc import Callable
from functools import partial

import numpy as np

from dyncomplex.measures.causality.bands import band_mean, in_chunks
from dyncomplex.measures.causality.granger import causal_measure
from dyncomplex.measures.cost import Cost, flops_without_sweep
from dyncomplex.measures.window import Window
from dyncomplex.utils.arrays import Array
from dyncomplex.var.model import VAR, lag_polynomial, require_stable, unit_noise


def irreversibility(model: VAR, *, tolerance: float = 1e-10) -> float:
    r"""Compute the divergence rate between a Gaussian process and the same played backwards.

    Parameters
    ----------
    model : VAR
        Stable, in any units.
    tolerance : float
        The relative error allowed in the mean over frequencies.

    Returns
    -------
    rate : float
        In nats a sample, at least 0. It is 0 for any instantaneous mix of independent sources,
        and no invertible remixing of the channels changes it. From a fitted model it is biased
        upward, by about ``order * n * (n - 1) / n_samples``.

    See Also
    --------
    causal_density : Also depends on lags, but mixing alone raises it.

    Notes
    -----
    The Kullback-Leibler divergence for each sample. With :math:`S` the cross-spectrum of n
    channels, and :math:`S^T` its plain transpose:

    .. math:: \tfrac12 \, \mathrm{mean}_\omega [\mathrm{tr}(S^{-1} S^T) - n]

    Reversing time to tell coupling from volume conduction follows Haufe et al. [1]_. Coupling
    that is reciprocal and equal can be reversible too, so 0 does not show that there is no
    coupling.

    References
    ----------
    .. [1] Haufe S, Nikulin VV, Müller KR, Nolte G (2013). A critical assessment of connectivity
       measures for EEG data: a simulation study. NeuroImage 64, 120-133.

    Examples
    --------
    One channel is the other's past plus as much noise:

    >>> import numpy as np
    >>> import dyncomplex as dc
    >>> round(dc.irreversibility(dc.VAR([[0, 0], [1, 0]], np.eye(2))), 6)
    1.0
    """
    require_stable(model)
    # About a panel for each lag is needed in the end, and halving down to that costs twice as much.
    edges, n_panels = np.array([0, np.pi]), model.order + 2
    return float(band_mean(_spectrum(model), edges, tolerance, n_panels=n_panels)[0])


def _spectrum(model: VAR) -> Callable[[Array], Array]:
    scaled = unit_noise(model)
    whitener = np.linalg.inv(np.linalg.cholesky(scaled.noise_cov))

    def divergence(angles: Array) -> Array:
        # With inv(S) = B^H B, the whitened reversal is V V^H for V = B inv(conj(B)). Its inverse
        # is conj(V), so the trace less n is a sum of squares, which loses no digits near 0.
        root = whitener @ lag_polynomial(scaled.coefs, angles)
        ratio = np.linalg.solve(root.conj().mT, root.mT)
        return (np.abs(ratio - ratio.mT) ** 2).sum(axis=(1, 2)) / 4

    return partial(in_chunks, divergence, model.n_channels**2)


@causal_measure(
    "irreversibility",
    "Irreversibility",
    citation="Haufe et al., 2013",
    definition="The divergence rate between the process and its reversal in time: half the mean "
    "over frequency of `tr(inv(S) S^T) - n`, with S the cross-spectrum",
    meaning="How different the signals look when played backwards, for each sample. Volume "
    "conduction of independent sources gives none.",
    cost=lambda options: Cost("irreversibility", flops=flops_without_sweep(options.size)),
    spectrum=lambda window, angles: _spectrum(window.model)(angles),
)
def _irreversibility(window: Window) -> float:
    return irreversibility(window.model, tolerance=window.options.tolerance())

"""How near the eigenmodes of a VAR model are to instability."""

from dataclasses import replace

import numpy as np

from dyncomplex.measures.cost import Cost
from dyncomplex.measures.definition import Measure
from dyncomplex.measures.markers.base import SINGLE_CHANNEL_EXEMPTIONS, marker
from dyncomplex.measures.markers.spectral import SPECTRAL_EXEMPTIONS
from dyncomplex.measures.options import Options
from dyncomplex.measures.window import Window
from dyncomplex.var.model import VAR, companion, unit_noise


def mean_mode_modulus(model: VAR) -> float:
    """The mean modulus of the n largest eigenvalues of the companion matrix, for n channels.

    A mode shrinks by its modulus with each sample, so 1 is the edge of instability. Solovey et al.
    (2015) fit order 1, which has n modes, and count those near the edge. A mean needs no
    threshold, and taking n leaves out the fast modes that further lags add. Invertible mixing
    is a similarity of the matrix, and changes none of them.

    Examples
    --------
    >>> round(mean_mode_modulus(VAR([[0.9, 0], [5, -0.5]], np.eye(2))), 6)
    0.7
    """
    moduli = np.abs(np.linalg.eigvals(companion(unit_noise(model).coefs)))
    return float(np.sort(moduli)[-model.n_channels :].mean())


def _spectral_if_alone(measure: Measure, options: Options) -> list[Measure]:
    """Treat the marker as spectral for one channel, whose model only restates its spectrum."""
    return [
        replace(measure, exempt=SINGLE_CHANNEL_EXEMPTIONS | SPECTRAL_EXEMPTIONS)
        if options.size == 1
        else measure
    ]


@marker(
    "stability",
    "Nearness to instability",
    unit="",
    phrase="nearness to instability (the mean modulus of the model's slowest eigenmodes, one for "
    "each channel)",
    citation="Solovey et al., 2015",
    definition="The mean modulus of the n largest eigenvalues of the model's companion matrix; "
    "**higher is nearer to instability**",
    meaning="How slowly the model's slowest modes die away; 1 is the edge of instability. "
    "Remixing the channels does not change it, but slow waves and sharp rhythms raise it with no "
    "coupling, and so do a higher sampling rate and order.",
    value_range="0 to 1",
    needs={"model"},
    resampling="jumps",  # Modes change rank, and pairs of them split.
    least_channels=1,
    variants=_spectral_if_alone,
    exempt={"mixing_control": "No invertible mixing of the channels changes the eigenvalues."},
    cost=lambda options: Cost("stability", flops=60 * (options.size * options.order) ** 3),
)
def _stability(window: Window) -> float:
    return mean_mode_modulus(window.model)

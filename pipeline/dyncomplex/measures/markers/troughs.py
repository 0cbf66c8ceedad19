"""Finding the troughs that notch and band-stop filters leave in a power spectrum."""

import numpy as np

from dyncomplex.utils.arrays import Array

_REACHES = (8, 32, 128, 512)  # Bins on each side, for narrow notches and for wide ones.
# In log power. The scatter of a spectrum has a long lower tail, so chance goes far.
_LEAST_DEPTH, _LEAST_SPREADS = np.log(3), 8


def find_troughs(power: Array, noise: float = 0.0) -> np.ndarray:
    """Mark the bins of one spectrum that lie in a trough, or on its slopes.

    A trough's bottom is far below the lower quartile of the bins on each side. Neither the valley
    between two peaks nor the end of a falling spectrum is. ``noise`` is the least spread of log
    power to allow for.
    """
    from scipy import ndimage

    level = np.log(np.maximum(power, 1e-300))
    spread = max(1.4826 * float(np.median(np.abs(np.diff(level)))), noise)
    depth, in_trough = max(_LEAST_SPREADS * spread, _LEAST_DEPTH), np.zeros(len(level), bool)
    for reach in (reach for reach in _REACHES if 2 * reach < len(level)):
        # Beyond its ends the spectrum counts as level, so no trough lies at an end.
        below, above = (
            ndimage.percentile_filter(level, 25, reach + 1, mode="nearest", origin=origin)
            for origin in (reach // 2, -reach // 2)
        )
        is_low = level < ndimage.median_filter(level, 4 * reach + 1, mode="mirror")
        in_trough |= ndimage.binary_propagation(
            level < np.minimum(below, above) - depth, mask=is_low
        )
    return ndimage.binary_dilation(in_trough)
